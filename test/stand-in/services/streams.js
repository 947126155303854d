// MongoDB's change streams, as a service with other resume tokens and other events would give them.

import { identityOf, without } from "../wire/bson.js";
import { mapBatch } from "./proxy.js";

export class Streams {
  #service;
  /** Where each token that was given out leads: the stream's options on the server behind, and a partition. */
  #starts = new Map();
  #issued = 0;
  #open = new Map();

  /**
   * `service.token(serial, seconds)` writes a token, `service.event(event, stream)` returns the events that stand for
   * one of MongoDB's, and `service.expired()` is the error for a token that is too old. Its switches:
   *   idleTokens   an empty batch has a postBatchResumeToken
   *   pauses       an empty batch with a new token comes before each batch of events, as when the server stops scanning
   */
  constructor(service) {
    this.#service = service;
  }

  /** The options of a request's $changeStream stage, if it has one. */
  static optionsOf({ name, body }) {
    return name === "aggregate" ? body.get("pipeline").items()[0]?.get("$changeStream") : undefined;
  }

  /** The log has moved past every token so far, and past every open stream. */
  expire() {
    this.#starts.clear();
    for (const stream of this.#open.values()) stream.expired = true;
  }

  issue(start, seconds) {
    const _data = this.#service.token(++this.#issued, seconds);
    this.#starts.set(_data, start);
    return { _data };
  }

  async open(request) {
    const options = Streams.optionsOf(request);
    const resumeAfter = options.read("resumeAfter");
    const start = resumeAfter && this.#starts.get(resumeAfter._data);
    if (resumeAfter && !start) throw this.#service.expired();
    const $changeStream = new Map([...without(options, "resumeAfter"), ...Object.entries(start?.from ?? {})]);
    const pipeline = [{ $changeStream }, ...request.body.get("pipeline").items().slice(1)];
    const reply = await request.forward(request.command.set("pipeline", pipeline));
    const stream = { partition: start?.partition, isCollection: typeof request.body.read("aggregate") === "string" };
    this.#open.set(identityOf(reply.get("cursor").get("id")), stream);
    return this.#reshape(reply, stream);
  }

  owns({ name, body }) {
    return name === "getMore" && this.#open.has(identityOf(body.get("getMore")));
  }

  async getMore({ body, command, forward }) {
    const stream = this.#open.get(identityOf(body.get("getMore")));
    if (stream.expired) throw this.#service.expired();
    const { held } = stream;
    stream.held = undefined;
    if (held) return this.#reshape(held, stream);
    const reply = await forward(command.has("maxTimeMS") ? command : command.set("maxTimeMS", 1));
    const cursor = reply.get("cursor");
    if (!this.#service.pauses || !stream.last || cursor.get("nextBatch").items().length === 0)
      return this.#reshape(reply, stream);
    stream.held = reply;
    const postBatchResumeToken = this.issue(stream.last.start, stream.last.seconds);
    return { cursor: { nextBatch: [], postBatchResumeToken, id: body.get("getMore"), ns: cursor.get("ns") }, ok: 1 };
  }

  #reshape(reply, stream) {
    let count = 0;
    const reshaped = mapBatch(reply, (event) => {
      const events = this.#service.event(event, stream);
      count += events.length;
      return events.map((one) => one.set("_id", this.#tokenFor(event.read("_id"), stream)));
    });
    const cursor = reshaped.get("cursor");
    const reached = cursor.get("postBatchResumeToken")?.decode();
    const shown = reached && (count > 0 || this.#service.idleTokens);
    cursor.set("postBatchResumeToken", shown ? this.#tokenFor(reached, stream) : undefined);
    return reshaped;
  }

  /** One position has different tokens in different streams. */
  #tokenFor(resumeAfter, stream) {
    if (stream.last?.start.from.resumeAfter._data !== resumeAfter._data) {
      const start = { from: { resumeAfter }, partition: stream.partition };
      const seconds = Number.parseInt(resumeAfter._data.slice(2, 10), 16);
      stream.last = { start, seconds, token: this.issue(start, seconds) };
    }
    return stream.last.token;
  }
}
