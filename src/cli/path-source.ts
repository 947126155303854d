/** Recognises a source argument that is a file, a folder or a files connection. */
import { existsSync, realpathSync, statSync } from "node:fs";
import { basename, dirname } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { connectionNamed, connectionNames, engineOf, unquote } from "../model/connections.js";
import { Refusal } from "../model/errors.js";
import { CONNECTION_NAME } from "../model/schema.js";
import { registerUri } from "./uris.js";

/** It has a slash or an extension, and nothing of a connection string, which must not be shown. */
const LIKE_A_PATH = /^(?:[A-Za-z]:\\)?[^:@=;,]*(?:[/\\][^:@=;,]*|\.(?:[bj]son|jsonl|ndjson|[ct]sv|gz|archive))$/i;

/** `undefined` for a server. A connection's name wins over a file of the same name, which `./NAME` reaches. */
export function pathSource(
  argument: string,
  { path, url }: { path?: string; url?: string },
): { connection: string; path: string } | undefined {
  const isName = CONNECTION_NAME.test(argument);
  if (isName && url !== undefined) return path === undefined ? undefined : { connection: argument, path };
  const isConnection = isName && connectionNames().includes(argument.toUpperCase());
  const uri = isConnection ? connectionNamed(argument).uri : unquote(argument);
  const local = isConnection ? undefined : localPath(argument, uri);
  if (local === undefined) {
    if (path === undefined && engineOf({ name: "", uri }) !== "files") return undefined;
    return { connection: isName ? argument : registerUri(argument, "SOURCE"), path: path ?? "." };
  }
  if (url !== undefined) {
    const message = `A deployed app cannot read ${local} on this machine. Upload it to a container that is one of the app's connections, and give that connection's name and --path.`;
    throw new Refusal("invalid_job", message);
  }
  if (!existsSync(local)) {
    throw new Refusal("source_not_found", `There is no file or folder ${local}. Check the path.`);
  }
  if (statSync(local).isFIFO()) {
    throw new Refusal(
      "unreadable_file",
      `${local} is a pipe, and a job reads its source more than once. Save it as a file.`,
    );
  }
  const real = realpathSync(local);
  const isFolder = statSync(real).isDirectory();
  if (!isFolder && path !== undefined) throw new Refusal("invalid_job", `${local} is a file, so leave out --path.`);
  const connection = registerUri(pathToFileURL(isFolder ? real : dirname(real)).href, "SOURCE");
  return { connection, path: isFolder ? (path ?? ".") : basename(real) };
}

function localPath(argument: string, uri: string): string | undefined {
  if (/^file:\/\/\//i.test(uri) && !/%2f/i.test(uri)) return fileURLToPath(uri);
  return existsSync(argument) || LIKE_A_PATH.test(argument) ? argument : undefined;
}
