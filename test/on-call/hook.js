// A webhook on the loopback interface, and jobs that post to it.

import { once } from "node:events";
import { createServer } from "node:http";
import { json } from "node:stream/consumers";
import { fill } from "../support/data.js";
import { until } from "../support/product.js";

export const TOKEN = "T0AB/B0CD/s3cr3tT0kenOfTheWebhook";

/** `answers` holds, by job id, a function that answers in place of a plain 200. */
export async function startHook() {
  const [posts, answers] = [[], new Map()];
  const server = createServer(async (request, response) => {
    const body = await json(request).catch(() => ({}));
    posts.push({ ...body, path: request.url });
    const answer = answers.get(body.id);
    if (answer) answer(response);
    else response.end("ok");
  });
  await once(server.listen(0, "127.0.0.1"), "listening");
  const postsOf = (id) => posts.filter((post) => post.id === id);
  return {
    url: `http://127.0.0.1:${server.address().port}/services/${TOKEN}`,
    posts,
    answers,
    postsOf,
    received: (id, count = 1) => until(() => postsOf(id).length >= count && postsOf(id), `${count} posts of ${id}`),
    stop() {
      server.closeAllConnections();
      server.close();
    },
  };
}

/** Fills the database `id`, and returns a job that copies it to `<id>_copy`. */
export async function jobOn(server, id, settings) {
  await fill(server.db(id).collection("c"), 10);
  const [source, target] = [id, `${id}_copy`].map((database) => ({ connection: "HERE", database }));
  return { id, source, target, concurrency: 1, notify: { connection: "HOOK" }, ...settings };
}

/** The target rejects two of the job's documents. */
export function rejectSome(server, id) {
  return server.db(`${id}_copy`).createCollection("c", { validator: { number: { $gte: 2 } } });
}
