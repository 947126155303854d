/** Sorts the options of a SQL or Redis connection string into those that are read, ignored or refused. */
import { ADDRESS_OPTIONS, type Engine, parseConnectionString } from "../connection-strings.js";
import { IDENTITY_OPTIONS } from "../entra.js";
import { PRIMARY_NAME_OPTIONS } from "../redis-address.js";
import { isOff, type Review, securityFault } from "./review.js";

/** Each TLS setting under the names that drivers give it, as `ConnectionParts.options` spells them. */
export const TLS_OPTIONS = {
  ca: [
    "sslrootcert",
    "sslca",
    "rootcertificate",
    "serversslcert",
    "cacertificatefile",
    "tlscafile",
    "sslcacerts",
    "cacert",
  ],
  cert: ["sslcert", "sslcertificate", "sslcertfile", "tlscertfile", "tlscertificatekeyfile"],
  key: ["sslkey", "sslkeyfile", "tlskeyfile", "tlscertificatekeyfile"],
  passphrase: ["sslpassword", "tlscertificatekeyfilepassword"],
  crl: ["sslcrl", "tlscrlfile"],
  versions: [
    "sslminprotocolversion",
    "tlsversion",
    "tlsversions",
    "enabledtlsprotocols",
    "enabledsslprotocolsuites",
    "sslprotocols",
  ],
};
/** Where JDBC names Azure's plug-in for Microsoft Entra ID. */
export const PLUGIN_OPTIONS = ["authenticationpluginclassname", "defaultauthenticationplugin", "authenticationplugins"];
export const CLEARTEXT_OPTIONS = ["enablecleartextplugin", "allowcleartextpasswords"];

/** Whether a list of TLS versions, or a lowest one, rules out all before 1.3. Node never goes below 1.2. */
export function needsTls13(versions: string | undefined): boolean {
  return /1[._]?3/.test(versions ?? "") && !/1[._]?[012]/.test(versions ?? "");
}

interface Rules {
  read: readonly string[];
  /** Tested on `name=value`. These look as if they protect the connection, but it is as safe without them. */
  harmless: RegExp;
  tls: string;
}

const { crl, ...tlsFiles } = TLS_OPTIONS;
const COMMON = [...ADDRESS_OPTIONS, "authentication", ...Object.values(IDENTITY_OPTIONS).flat()];
const OPEN_SOURCE_SQL = [
  ...COMMON,
  ...Object.values(tlsFiles).flat(),
  ...["sslmode", "ssl", "tls", "usessl", "requiressl", "encrypt", "verifyservercertificate", "trustservercertificate"],
  ...["sslverifycert", "sslverifyidentity", "sslaccept", "driver", "allowrestricted"],
];

const RULES: Readonly<Record<Exclude<Engine, "mongodb" | "files">, Rules>> = {
  postgresql: {
    read: [
      ...OPEN_SOURCE_SQL,
      ...crl,
      "channelbinding",
      "options",
      "applicationname",
      "currentschema",
      "searchpath",
      "schema",
    ],
    harmless:
      /^(sslsni|sslcompression|sslnegotiation|sslmaxprotocolversion|krbsrvname|kerberosservername|gsslib)=|^gssenc(ryption)?mode=(prefer|allow)|^sslfactory=.*(NonValidating|LibPQ)Factory$/i,
    tls: "sslmode=verify-full, sslrootcert, sslcert and sslkey",
  },
  mysql: {
    read: [...OPEN_SOURCE_SQL, ...CLEARTEXT_OPTIONS, "allowpublickeyretrieval"],
    harmless:
      /^(usepipelineauth|allownativepasswords|allowoldpasswords|ssldisabled|disablesslhostnameverification|sslcheckhostname)=|^(authplugin|defaultauth|defaultauthenticationplugin)=\w*(native|sha2|ed25519)/i,
    tls: "sslmode=verify-full, sslrootcert, sslcert and sslkey",
  },
  sqlserver: {
    read: [
      ...COMMON,
      ...["encrypt", "trustservercertificate", "servercertificate", "hostnameincertificate", "integratedsecurity"],
      ...["trustedconnection", "applicationintent", "multisubnetfailover", "applicationname", "app", "driver"],
      ...["allowrestricted", "ssl", "sslmode", "fedauth", "certificate"],
    ],
    harmless: /^^authenticationscheme=native|^sslprotocol=TLS(v1(\.[012])?)?$/i,
    tls: "Encrypt, ServerCertificate and HostNameInCertificate",
  },
  redis: {
    read: [
      ...COMMON,
      ...Object.values(TLS_OPTIONS).flat(),
      ...PRIMARY_NAME_OPTIONS,
      ...["ssl", "tls", "sslhost", "sentinelpassword", "sentinelusername", "sentineluser"],
    ],
    // The certificate is verified whatever the first of these say. `proxy` only names the kind of server.
    harmless: /^(sslcertreqs|sslcheckhostname|verifypeer|skipverify)=|^proxy=(twemproxy|envoyproxy)$/i,
    tls: "ssl=True, tlsCAFile, tlsCertFile and tlsKeyFile",
  },
};

export function reviewOptions(engine: keyof typeof RULES, uri: string): Review {
  const { read, harmless, tls } = RULES[engine];
  const review: Review = { ignored: [], fault: undefined };
  for (const [name, value] of parseConnectionString(uri).options) {
    if (read.includes(name) || (PLUGIN_OPTIONS.includes(name) && value.startsWith("com.azure."))) continue;
    const written = spellingOf(name, uri);
    if (name === "keyprefix" && value) review.fault ??= `has ${written}. Put the prefix in the job's target.key.`;
    if (!isOff(value) && !harmless.test(`${name}=${value}`)) {
      review.fault ??= securityFault(written, { tls, entra: "authentication=ActiveDirectoryDefault" });
    }
    review.ignored.push(written);
  }
  return review;
}

function spellingOf(name: string, uri: string): string {
  const letters = [...name].map((letter) => letter.replace(/\W/, "\\$&"));
  return new RegExp(`${letters.join("[ _-]*")}(?=\\s*=)`, "i").exec(uri)?.[0] ?? name;
}
