/** The TLS options of PostgreSQL's and MySQL's connection strings. */
import { type ConnectionOptions, checkServerIdentity, type TLSSocket } from "node:tls";
import { needsTls13, TLS_OPTIONS } from "../../../model/connection-options/sql-and-redis.js";
import { messageOf } from "../../../model/errors.js";
import { type Address, fileOption, invalid, isOn, optionOf } from "./address.js";
import { identityOf } from "./token.js";

export interface Tls {
  /** Fall back to an unencrypted connection if the server has no TLS. */
  optional: boolean;
  checksHost: boolean;
  options: Pick<ConnectionOptions, "rejectUnauthorized" | "passphrase" | "minVersion"> &
    Partial<Record<"ca" | "cert" | "key" | "crl", Buffer>>;
}

const TLS_MODES = Object.entries({
  disable: /^(disabled?|none|false|0)$/,
  prefer: /^(prefer(red)?|allow)$/,
  require: /^required?$/,
  "no-verify": /^(noverify|skipverify|trust)$/,
  "verify-ca": /^verifyca$/,
  "verify-full": /^(verifyfull|verifyidentity|true|1|\{.*\})$/,
});

/** Opens with TLS as configured. If that is optional and the error matches `noTls`, opens again without it. */
export async function openWithTls<T>(address: Address, noTls: RegExp, open: (tls?: Tls) => Promise<T>): Promise<T> {
  const tls = tlsOf(address);
  try {
    return await open(tls);
  } catch (error) {
    if (tls?.optional && noTls.test(messageOf(error))) return open();
    throw error;
  }
}

/** Each mode works as in the server's own clients, except that Azure, and any server that gets a token, is verified. */
function tlsOf(address: Address): Tls | undefined {
  const isAzure = /\.(database|cosmos)\.azure\.com$/i.test(address.host);
  const [ca, cert, key, crl] = [TLS_OPTIONS.ca, TLS_OPTIONS.cert, TLS_OPTIONS.key, TLS_OPTIONS.crl].map((names) =>
    fileOption(address, ...names),
  );
  const usual = optionOf(address, ...TLS_OPTIONS.ca) ? "verify-full" : isAzure ? "require" : "prefer";
  const asked = optionOf(address, "sslmode", "ssl", "tls") ?? jdbcModeOf(address) ?? usual;
  const mode = TLS_MODES.find(([, form]) => form.test(asked.toLowerCase().replace(/[_-]/g, "")))?.[0];
  if (mode === undefined) {
    throw invalid(address, `has an unknown sslmode. Choose from ${TLS_MODES.map(([name]) => name).join(", ")}.`);
  }
  const trusting = mode === "no-verify" || isOn(address, "trustservercertificate");
  const sendsToken = identityOf(address) !== undefined;
  if (sendsToken && (mode === "disable" || trusting)) {
    const fix =
      "Write sslmode=verify-full without TrustServerCertificate, and name a private authority in sslrootcert.";
    throw invalid(address, `signs in with a token, which is sent only over TLS to a verified server. ${fix}`);
  }
  if (mode === "disable") return undefined;
  // Python's drivers, Prisma and JDBC ask for each check with an option beside the mode.
  const checksHost =
    mode === "verify-full" ||
    isAzure ||
    sendsToken ||
    isOn(address, "sslverifyidentity") ||
    optionOf(address, "sslaccept") === "strict";
  const checksIssuer =
    checksHost ||
    mode === "verify-ca" ||
    crl !== undefined ||
    isOn(address, "sslverifycert", "verifyservercertificate");
  const passphrase = optionOf(address, ...TLS_OPTIONS.passphrase);
  return {
    optional: mode === "prefer" && !checksIssuer,
    checksHost,
    options: {
      rejectUnauthorized: !trusting && (checksIssuer || ca !== undefined),
      ...(ca && { ca }),
      ...(cert && { cert }),
      ...(key && { key }),
      ...(crl && { crl }),
      ...(passphrase && { passphrase }),
      ...(needsTls13(optionOf(address, ...TLS_OPTIONS.versions)) && { minVersion: "TLSv1.3" }),
    },
  };
}

/** MySQL's JDBC strings use boolean options instead of a mode. */
function jdbcModeOf(address: Address): string | undefined {
  if (isOn(address, "verifyservercertificate")) return "verify-ca";
  return ["usessl", "requiressl", "encrypt"].some((name) => isOn(address, name))
    ? "require"
    : optionOf(address, "usessl");
}

/** Node compares names only after every other check has passed, so this code means that the issuer is trusted. */
const OTHER_NAME = "ERR_TLS_CERT_ALTNAME_INVALID";

/**
 * Checks the certificate after the handshake, for drivers that cannot have Node check it against an IP address. Call
 * this before any secret is sent.
 */
export function certificateError(socket: TLSSocket, host: string): Error | undefined {
  const reason = String(socket.authorizationError);
  if (!socket.authorized && reason !== OTHER_NAME) return new Error(`unable to verify the certificate (${reason})`);
  return checkServerIdentity(host, socket.getPeerCertificate());
}
