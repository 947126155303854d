/** Translates the options of a MongoDB connection string, from any driver or tool, into those of Node's driver. */
import querystring from "node:querystring";
import { distance } from "fastest-levenshtein";
import { nearest } from "../nearest.js";
import { BOOLEANS, DRIVER_NAMES, DRIVER_OPTIONS, IGNORED, keyOf, OPPOSITES } from "./mongodb-names.js";
import { isOff, isTrue, type Review, securityFault } from "./review.js";

export interface MongoOption {
  name: string;
  /** Still percent-encoded. */
  value: string;
}

export interface MongoReview extends Review {
  /** The string up to its options. */
  address: string;
  options: MongoOption[];
}

/** The driver's options for one that was written, or why there are none. */
type Verdict = { use: MongoOption[]; ignored?: string } | { fault: string };

const OWN = { tls: "tls=true, tlsCAFile and tlsCertificateKeyFile", entra: "authMechanism=MONGODB-OIDC" };
const READ_PREFERENCES = ["primary", "primaryPreferred", "secondary", "secondaryPreferred", "nearest"];
const TLS_FILES = ["tlsCAFile", "tlsCRLFile", "tlsCertificateKeyFile"];
export const UNESCAPED =
  "has an unescaped character in its user name or password. Write @ as %40, : as %3A, / as %2F, ? as %3F, # as %23, [ as %5B, ] as %5D and % as %25.";

export function reviewMongoUri(uri: string): MongoReview {
  const [, address = uri, query = ""] = /^(.*?)\?(&*\s*[\w.-]+\s*=.*|[^@]*)$/s.exec(uri) ?? [];
  const written = optionsIn(query);
  const review: MongoReview = { address, options: [], ignored: [], fault: undefined };
  // What follows a ? in a password looks like options, and must not be quoted.
  if (written.some(({ name, value }) => (name + value).includes("@") && !mayHoldAt(name, address))) {
    return { ...review, fault: UNESCAPED };
  }

  // An option under the driver's own name comes first, and so wins over one that is translated.
  const isOwn = ({ name }: MongoOption): boolean => keyOf(DRIVER_NAMES.get(keyOf(name)) ?? "") === keyOf(name);
  let impliesTls = false;
  for (const option of [...written.filter(isOwn), ...written.filter((one) => !isOwn(one))]) {
    const verdict = judge(option, written, address);
    if ("fault" in verdict) return { ...review, fault: verdict.fault };
    if (verdict.ignored !== undefined) review.ignored.push(verdict.ignored);
    for (const { name, value } of verdict.use) {
      impliesTls ||= TLS_FILES.includes(name) || (name.startsWith("tls") && !isOwn(option));
      const earlier = name === "readPreferenceTags" ? undefined : review.options.find((one) => one.name === name);
      if (!earlier) review.options.push({ name, value });
      else if (earlier.value === value) continue;
      else if (!isOwn(option) && !/^(tls|auth)/.test(name)) review.ignored.push(`${option.name} (${name} is set)`);
      else return { ...review, fault: `gives ${name} two values. Keep one of them.` };
    }
  }

  // Other drivers turn TLS on for these options. This one would ignore them, and connect in clear text.
  const tls = review.options.find(({ name }) => name === "tls" || name === "ssl");
  if (impliesTls && !tls) review.options.push({ name: "tls", value: "true" });
  if (impliesTls && tls?.value === "false") review.ignored.push(`the other TLS options (${tls.name} is false)`);
  return review;
}

/** Old drivers also separate options with semicolons. */
function optionsIn(query: string): MongoOption[] {
  const separated = query
    .replace(/;\s*$/, "")
    .replace(/;(?=([\w.]+)=)/g, (semicolon, name: string) => (isKnown(keyOf(name)) ? "&" : semicolon));
  return separated
    .split("&")
    .filter((option) => option.trim())
    .map((option) => {
      const [name = "", value = ""] = option.split(/=(.*)/s);
      return { name: name.trim(), value: value.trim() };
    });
}

function isKnown(key: string): boolean {
  return DRIVER_NAMES.has(key) || IGNORED.has(key) || OPPOSITES.has(key);
}

function mayHoldAt(name: string, address: string): boolean {
  if (address.includes("@") && isKnown(keyOf(name))) return true;
  return (
    /^3t\.[\w.]+$|^(user(name)?|password)$/i.test(name) ||
    /^(appname|tls|ssl|auth|proxy)/.test(DRIVER_NAMES.get(keyOf(name))?.toLowerCase() ?? "")
  );
}

function judge(option: MongoOption, all: readonly MongoOption[], address: string): Verdict {
  const { name, value } = option;
  const key = keyOf(name);
  const ignore = (reason = ""): Verdict => ({ use: [], ignored: reason ? `${name} (${reason})` : name });
  const other = (wanted: string): string | undefined => all.find((one) => keyOf(one.name) === wanted)?.value;
  const driverName = DRIVER_NAMES.get(key);
  const opposite = OPPOSITES.get(key);

  if (value === "" && !key.startsWith("3t.") && /^(tls|ssl|proxyHost|authMechanism$)/.test(driverName ?? key)) {
    return { fault: `has no value for ${name}. Give it one, or remove it.` };
  }
  if (driverName)
    return value === "" && driverName !== "readPreferenceTags"
      ? ignore("it has no value")
      : translate(driverName, value);
  if (opposite || key === "sslcertreqs") {
    const trustsAny = opposite ? isOff(value) : /^(ssl\.)?(cert_)?none$|^0$/i.test(value);
    return { use: [{ name: opposite ?? "tlsAllowInvalidCertificates", value: `${trustsAny}` }] };
  }
  if ((key === "connect" || key === "3t.connectionmode") && /^direct$/i.test(value) && isOneHost(address)) {
    return { use: [{ name: "directConnection", value: "true" }] };
  }
  if (IGNORED.has(key)) return ignore(IGNORED.get(key));
  if (key.startsWith("gssapi")) {
    if (!/^gssapi$/i.test(other("authmechanism") ?? "")) return ignore("the login is not by Kerberos");
    if (key === "gssapiservicename") return translate("authMechanismProperties", `SERVICE_NAME:${value}`);
  }
  if (/^tlsdisable(ocspendpoint|certificaterevocation)check$/.test(key) && isTrue(value)) return ignore();
  if (/^(sslkey(file)?|sslcert|tls(privatekey|certificate)file)$/.test(key)) {
    if (value === other("sslcertfile")) return { use: [] };
    const fix =
      "Put both in one file, as with cat client.crt client.key > client.pem, and name it in tlsCertificateKeyFile.";
    return { fault: `has ${name}, but a certificate and its key cannot be in separate files. ${fix}` };
  }
  if (/^(user(name)?|password)$/.test(key)) {
    return { fault: `has ${name} among its options. Write it as mongodb://user:password@host:port/.` };
  }

  const fault = securityFault(name, OWN);
  if (key.startsWith("3t."))
    return fault && !isUnusedIn3T(key, value, other) ? { fault } : { use: [], ignored: "3t.*" };
  const likely = nearest(name, DRIVER_OPTIONS) ?? "";
  const isMisspelt = distance(key, keyOf(likely)) <= 2;
  if (fault && !isMisspelt) return { fault };
  // An unknown option could be a misspelt one that protects the connection, so it is never ignored.
  const fix = isMisspelt ? `Did you mean ${likely}?` : "Check its spelling, or remove it.";
  return {
    fault: /^[\w.-]+$/.test(name)
      ? `has the unknown option ${name}. ${fix}`
      : "has a part that is not name=value among its options.",
  };
}

/** Studio 3T also exports the settings of features that are turned off. */
function isUnusedIn3T(key: string, value: string, other: (key: string) => string | undefined): boolean {
  if (key.startsWith("3t.ssh") && other("3t.ssh") !== undefined) return isOff(other("3t.ssh") ?? "");
  if (key.startsWith("3t.proxy") && /^(default|none|direct)$/i.test(other("3t.proxytype") ?? "")) return true;
  return isOff(value) || (key === "3t.ssltlsversion" && !value.includes("1.3"));
}

function translate(name: string, value: string): Verdict {
  const use = (translated: string): Verdict => ({ use: [{ name, value: translated }] });
  if (BOOLEANS.includes(name)) return use(isTrue(value) ? "true" : /^(false|no|0)$/i.test(value) ? "false" : value);
  if (name === "readPreference") return use(READ_PREFERENCES.find((mode) => keyOf(mode) === keyOf(value)) ?? value);
  // An AWS session token is base64, and the driver would read its + as a space.
  if (name === "authMechanismProperties") return use(value.replaceAll("+", "%2B"));
  if (name === "authMechanism" && /^mongodb-cr$/i.test(value)) {
    return { use: [], ignored: "authMechanism (SCRAM has replaced MONGODB-CR)" };
  }
  if (name !== "compressors") return use(value);
  const asked = querystring.unescape(value).split(",").map(keyOf);
  const isMissing = asked.some((compressor) => !["zlib", "none", "disabled"].includes(compressor));
  return {
    use: asked.includes("zlib") ? [{ name, value: "zlib" }] : [],
    ...(isMissing && { ignored: "compressors other than zlib" }),
  };
}

function isOneHost(address: string): boolean {
  return address.startsWith("mongodb://") && !address.slice(address.lastIndexOf("@") + 1).includes(",");
}
