/** A Blob Storage container, or a folder in one, as a root. It signs in with the URL's SAS, or as the app's identity. */
import querystring from "node:querystring";
import { buffer } from "node:stream/consumers";
import { ContainerClient } from "@azure/storage-blob";
import { type Connection, invalidConnection } from "../../../model/connections.js";
import { tokenFor } from "../../../model/entra.js";
import { Problem, Refusal, RetryableError } from "../../../model/errors.js";
import { isAzureBlobUrl } from "../../../model/files.js";
import { handOver } from "../memory.js";
import { childPath, fileChanged, type Listing, type Root, type StoredFile } from "./root.js";

const CHUNK_BYTES = 4 * 2 ** 20;
const REQUEST_MS = 60_000;
const SCOPE = "https://storage.azure.com/.default";
const OPTIONS = { retryOptions: { maxTries: 3, retryDelayInMs: 250 } };

export class BlobRoot implements Root {
  readonly name: string;
  private readonly client: ContainerClient;
  private readonly prefix: string;
  private readonly who: string;

  constructor(connection: Connection) {
    const url = URL.canParse(connection.uri) ? new URL(connection.uri) : undefined;
    const isAzure = isAzureBlobUrl(connection.uri);
    const parts = url?.pathname.split("/").filter(Boolean) ?? [];
    // An emulator has the account's name in the path.
    const containerParts = isAzure || !/^(localhost|[\d.]+|\[.*\])$/.test(url?.hostname ?? "") ? 1 : 2;
    // A token for Blob Storage is sent only to Blob Storage.
    if (!url || parts.length < containerParts || !(isAzure || url.searchParams.has("sig"))) {
      const forms = "file:///data/dumps, or https://ACCOUNT.blob.core.windows.net/CONTAINER with or without a SAS";
      throw invalidConnection(connection, `must be a folder or a container for source.path: ${forms}.`);
    }
    this.who = `The source (connection ${connection.name})`;
    this.name = querystring.unescape(parts.at(-1) ?? "");
    this.prefix = querystring.unescape(parts.slice(containerParts).join("/"));
    const container = `${url.origin}/${parts.slice(0, containerParts).join("/")}`;
    const identity = { method: "default", clientId: url.searchParams.get("clientId") ?? undefined } as const;
    this.client = url.searchParams.has("sig")
      ? new ContainerClient(container + url.search, undefined, OPTIONS)
      : new ContainerClient(container, { getToken: () => tokenFor(identity, SCOPE, this.who) }, OPTIONS);
  }

  async entry(path: string): Promise<StoredFile | "folder" | undefined> {
    if (path === "") return "folder";
    const blob = this.client.getBlobClient(this.blobName(path));
    const found = await this.send((abortSignal) => blob.getProperties({ abortSignal }));
    // An account with a hierarchical namespace keeps an empty blob for each folder.
    if (found?.metadata?.hdi_isfolder === "true") return "folder";
    if (found) return { path, size: found.contentLength ?? 0, stamp: found.etag ?? "" };
    const { files, folders } = await this.list(path);
    return files.length + folders.length > 0 ? "folder" : undefined;
  }

  async list(folder: string): Promise<Listing> {
    const prefix = this.blobName(folder).replace(/[^/]$/, "$&/");
    const [files, folders] = [new Set<string>(), new Set<string>()];
    let continuationToken: string | undefined;
    do {
      const page = await this.send((abortSignal) =>
        this.client.listBlobsByHierarchy("/", { prefix, abortSignal }).byPage({ continuationToken }).next(),
      );
      if (!page || page.done) break;
      for (const { name } of page.value.segment.blobItems) files.add(name.slice(prefix.length));
      for (const { name } of page.value.segment.blobPrefixes ?? []) folders.add(name.slice(prefix.length, -1));
      continuationToken = page.value.continuationToken;
    } while (continuationToken);
    // In a URL, such a name would lead to another folder.
    const isPlain = (name: string): boolean => !/^\.{0,2}$|\\/.test(name);
    return {
      files: [...files].filter((name) => isPlain(name) && !folders.has(name)),
      folders: [...folders].filter(isPlain),
    };
  }

  async *chunks(file: StoredFile, offset: number): AsyncGenerator<Buffer> {
    const blob = this.client.getBlobClient(this.blobName(file.path));
    for (let at = offset; at < file.size; ) {
      const chunk = await this.send(async (abortSignal) => {
        const options = { abortSignal, conditions: { ifMatch: file.stamp } };
        const { readableStreamBody } = await blob.download(at, Math.min(CHUNK_BYTES, file.size - at), options);
        return readableStreamBody && buffer(readableStreamBody);
      });
      if (!chunk?.length) throw fileChanged(file);
      at += chunk.length;
      yield handOver(chunk);
    }
  }

  private blobName(path: string): string {
    return path === "" ? this.prefix : childPath(this.prefix, path);
  }

  /** Returns `undefined` if the blob is gone or has changed. The SDK's messages can quote the SAS, so none is passed on. */
  private async send<T>(request: (signal: AbortSignal) => Promise<T>): Promise<T | undefined> {
    try {
      return await request(AbortSignal.timeout(REQUEST_MS));
    } catch (error) {
      if (error instanceof Problem || error instanceof RetryableError) throw error;
      const { statusCode = 0, code, name, details } = error as SdkError;
      const cause = details?.errorCode ?? code ?? name;
      if (cause === "ContainerNotFound") {
        throw new Refusal("source_not_found", `${this.who} names a container that does not exist. Check its URL.`);
      }
      if (statusCode === 404 || statusCode === 412) return undefined;
      if (statusCode === 401 || statusCode === 403) {
        const fix =
          "A SAS must be current and allow reading and listing. Without one, the app's identity needs the role Storage Blob Data Reader.";
        throw new Refusal("unauthorized", `${this.who} denied access (${cause}). ${fix}`);
      }
      if (statusCode === 400 || statusCode === 409) {
        const fix = "Check its URL and source.path, and that no blob is in the archive tier.";
        throw new Refusal("unreadable_file", `${this.who} refused a request (${cause}). ${fix}`);
      }
      throw new RetryableError(
        "unreachable",
        `${this.who} cannot be reached (${cause}). Check its URL and the network.`,
      );
    }
  }
}

interface SdkError extends Error {
  statusCode?: number;
  code?: string;
  details?: { errorCode?: string };
}
