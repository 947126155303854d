/** Every use of tedious's internals. The version is pinned, and test/sql/driver-internals.test.js fails on an upgrade. */
import { createRequire } from "node:module";
import { isIP } from "node:net";
import { Connection } from "tedious";
import { ConnectionLost } from "../connection/errors.js";
import { certificateError } from "../connection/tls.js";
import { type Metadata, READERS, UNDECODED } from "./exact-values.js";

interface ValueParser {
  readValue(buffer: Buffer, offset: number, metadata: Metadata, options: unknown): { value: unknown; offset: number };
  isPLPStream(metadata: Metadata): boolean | undefined;
}

let isPatched = false;

/** Wraps the driver's value parser, once per process. It still finds each value's bytes, which `READERS` then decode. */
export function patchValueParser(): void {
  if (isPatched) return;
  isPatched = true;
  const parser: ValueParser = createRequire(import.meta.url)("tedious/lib/value-parser.js");
  const { readValue, isPLPStream } = parser;
  parser.readValue = (buffer, offset, metadata, options) => {
    const result = readValue(buffer, offset, metadata, options);
    const read = READERS[metadata.type.name];
    if (read && result.value !== null) result.value = read(buffer.subarray(offset, result.offset), metadata.scale ?? 0);
    return result;
  };
  // The driver calls this before it reads any value, short or long.
  parser.isPLPStream = (metadata) => {
    if (metadata.collation?.codepage === "utf-8") metadata.collation.codepage = UNDECODED;
    return isPLPStream(metadata);
  };
}

/** The driver's connection, guarded against an IP address as TLS name, a cleartext login and parser crashes. */
export class GuardedConnection extends Connection {
  /** Holds what the server has said in its latest message. */
  private lastHandler: object | undefined;

  /** The Microsoft Entra tenant in the server's request for a token. The driver passes a credential only the scope. */
  get tenant(): string | undefined {
    const { fedAuthInfoToken } = (this.lastHandler ?? {}) as { fedAuthInfoToken?: { stsurl?: string } };
    return /^https:\/\/[^/]+\/([\w.-]+)/.exec(fedAuthInfoToken?.stsurl ?? "")?.[1];
  }

  get bytesRead(): number {
    return this.socket?.bytesRead ?? 0;
  }

  /** The driver has no option for this. Call it after the login. */
  setKeepAlive(ms: number): void {
    this.socket?.setKeepAlive(true, ms);
  }

  /**
   * The driver sends an IP address as the TLS server name, which Node warns of, and refuses from version 25. Without a
   * name, Node would check the certificate against "localhost". So none is sent, and the check is made here, before the login.
   */
  override performTlsNegotiation(...args: Parameters<Connection["performTlsNegotiation"]>): Promise<void> {
    const io = this.messageIo;
    const startTls = io.startTls.bind(io);
    io.startTls = async (credentials, host, trustsAny) => {
      if (!isIP(host)) return startTls(credentials, host, trustsAny);
      await startTls(credentials, "", true);
      if (trustsAny) return;
      if (!io.securePair) throw new Error("The driver did not keep the server's certificate");
      const error = certificateError(io.securePair.cleartext, host);
      if (error) throw error;
    };
    return super.performTlsNegotiation(...args);
  }

  /** Even with `encrypt`, the driver would send the password in cleartext to a server that offers no TLS. */
  override sendLogin7Packet(): void {
    if (this.config.options.encrypt === true && !this.messageIo.tlsNegotiationComplete) {
      throw new ConnectionLost("The server does not support secure connections");
    }
    super.sendLogin7Packet();
  }

  /** The driver does not listen for its parser's errors, so an answer that it cannot read would end the process. */
  override createTokenStreamParser(
    ...args: Parameters<Connection["createTokenStreamParser"]>
  ): ReturnType<Connection["createTokenStreamParser"]> {
    this.lastHandler = args[1];
    const tokens = super.createTokenStreamParser(...args);
    tokens.parser.on("error", (error) => this.socket?.destroy(error));
    return tokens;
  }
}
