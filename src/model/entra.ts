/** Access tokens from Microsoft Entra ID, shared by every connection on a worker. The SDK is loaded on first use. */
import type { AccessToken, TokenCredential } from "@azure/identity";
import { firstOption } from "./connection-strings.js";
import { invalidConnection, keepSecret } from "./connections.js";
import { withTimeout } from "./durations.js";
import { messageOf, Refusal, RetryableError } from "./errors.js";

export type Identity =
  | { method: "default" | "managedIdentity"; clientId: string | undefined }
  | { method: "servicePrincipal"; clientId: string; tenantId: string; secret: string };

export interface Token extends AccessToken {
  /** When to ask again. */
  renewAt: number;
}

/** A function from an `Identity` to a `TokenCredential` under this key of `globalThis` replaces Azure's credentials. */
const INJECTED = Symbol.for("cosmoferry.credential");
/** Under the limit on a MongoDB handshake, which would otherwise report a silent server. */
const TOKEN_MS = 10_000;
/** The SDK gives a new token only in the last five minutes of the old one, and Redis wants it before the last three. */
const RENEW_BEFORE_MS = 270_000;
const RETRY_MS = { min: 50, max: 20_000 };
const TRANSIENT = /network_error|ECONN|ETIMEDOUT|EAI_AGAIN|timed out|server_error|temporarily|throttl/i;

const METHODS: Readonly<Record<string, Identity["method"]>> = {
  "": "default",
  default: "default",
  managedidentity: "managedIdentity",
  msi: "managedIdentity",
  serviceprincipal: "servicePrincipal",
};
const FIXES: Readonly<Record<Identity["method"], string>> = {
  default: 'Run "az login", or give the app a managed identity and put its client id in AZURE_CLIENT_ID.',
  managedIdentity:
    "Give the app a managed identity. For a user-assigned one, put its client id in AZURE_CLIENT_ID or the connection string.",
  servicePrincipal: "Check the service principal's client id and tenant, and that its secret has not expired.",
};

export const IDENTITY_OPTIONS = {
  clientId: ["clientid", "azure.clientid", "msiclientid", "aadsecureprincipalid"],
  tenantId: ["tenantid", "azure.tenantid", "authorityid"],
  secret: ["clientsecret", "azure.clientsecret", "aadsecureprincipalsecret"],
};

/** The method that a value such as "Active Directory Default", "ActiveDirectoryMSI" or "entra" stands for. */
export function methodNamed(value: string): Identity["method"] | undefined {
  const name = value.toLowerCase().replace(/[\W_]|active.?directory|entra(.?id)?/g, "");
  return Object.hasOwn(METHODS, name) ? METHODS[name] : undefined;
}

/** The identity that a PostgreSQL, MySQL or Redis string asks for. `method` is its `authentication` option. */
export function identityIn(
  connection: { name: string },
  method: string,
  options: ReadonlyMap<string, string>,
): Identity {
  const named = methodNamed(method);
  if (!named) {
    const fix =
      "Choose from ActiveDirectoryDefault, ActiveDirectoryManagedIdentity and ActiveDirectoryServicePrincipal.";
    throw invalidConnection(connection, `has an unknown value for authentication. ${fix}`);
  }
  const [clientId, tenantId, secret] = Object.values(IDENTITY_OPTIONS).map((names) => firstOption(options, names));
  if (named !== "servicePrincipal" && !secret) return { method: named, clientId };
  if (clientId && tenantId && secret) return { method: "servicePrincipal", clientId, tenantId, secret };
  throw invalidConnection(connection, "asks for a service principal, which needs clientId, tenantId and clientSecret.");
}

/** The scope of tokens for Azure DocumentDB, PostgreSQL and MySQL, in the cloud that the host belongs to. */
export function databaseScope(host: string): string {
  const cloud = /\.(chinacloudapi|azure)\.cn$/i.test(host)
    ? "chinacloudapi.cn"
    : /\.(usgovcloudapi\.net|azure\.us)$/i.test(host)
      ? "usgovcloudapi.net"
      : "windows.net";
  return `https://ossrdbms-aad.database.${cloud}/.default`;
}

const sources = new Map<string, TokenSource>();

/** A token with time left to sign in. `who` names the server in messages. */
export function tokenFor(identity: Identity, scope: string, who: string): Promise<Token> {
  // The deployed app has only a user-assigned identity, which ManagedIdentityCredential does not look for by itself.
  const fallback = process.env.AZURE_CLIENT_ID?.trim() || undefined;
  const full =
    identity.method === "servicePrincipal" || identity.clientId ? identity : { ...identity, clientId: fallback };
  const key = JSON.stringify([full, scope]);
  const source = sources.get(key) ?? new TokenSource(full, scope);
  sources.set(key, source);
  return source.token(who);
}

class TokenSource {
  private credential: Promise<TokenCredential> | undefined;
  private current: Token | undefined;
  private pending: Promise<Token> | undefined;

  constructor(
    private readonly identity: Identity,
    private readonly scope: string,
  ) {}

  /** While Entra ID fails, the last token serves until it expires. */
  async token(who: string): Promise<Token> {
    if (this.current && Date.now() < this.current.renewAt) return this.current;
    try {
      this.pending ??= this.fetch().finally(() => {
        this.pending = undefined;
      });
      return await this.pending;
    } catch (error) {
      if (!this.current || Date.now() >= this.current.expiresOnTimestamp) throw this.explain(who, error);
      this.current = withRenewal(this.current);
      return this.current;
    }
  }

  private async fetch(): Promise<Token> {
    this.credential ??= credentialOf(this.identity);
    const credential = await this.credential;
    const given = await withTimeout(TOKEN_MS, Promise.resolve(credential.getToken(this.scope)));
    if (given === undefined) throw Object.assign(new Error("timed out"), { name: "TimeoutError" });
    if (!given?.token) throw Object.assign(new Error("no token"), { name: "CredentialUnavailableError" });
    keepSecret(given.token);
    this.current = withRenewal(given);
    return this.current;
  }

  /** The error's message can quote the token service's reply, so only its name and Entra's code are passed on. */
  private explain(who: string, error: unknown): Error {
    const text = messageOf(error);
    const cause = [error instanceof Error ? error.name : "unknown error", ...(/AADSTS\d+/.exec(text) ?? [])].join(", ");
    const message = `${who} needs a token, and Microsoft Entra ID gave none (${cause}).`;
    return TRANSIENT.test(text)
      ? new RetryableError("sign_in_failed", `${message} Check that this machine can reach it.`)
      : new Refusal("authentication_failed", `${message} ${FIXES[this.identity.method]}`);
  }
}

function withRenewal({ token, expiresOnTimestamp }: AccessToken): Token {
  const left = expiresOnTimestamp - Date.now();
  const soon = Math.max(Math.min(left / 4, RETRY_MS.max), RETRY_MS.min);
  return { token, expiresOnTimestamp, renewAt: Date.now() + Math.max(left - RENEW_BEFORE_MS, soon) };
}

async function credentialOf(identity: Identity): Promise<TokenCredential> {
  const injected: ((identity: Identity) => TokenCredential) | undefined = Reflect.get(globalThis, INJECTED);
  if (injected) return injected(identity);
  const { ClientSecretCredential, DefaultAzureCredential, ManagedIdentityCredential } = await import("@azure/identity");
  if (identity.method === "servicePrincipal") {
    return new ClientSecretCredential(identity.tenantId, identity.clientId, identity.secret);
  }
  const { clientId } = identity;
  return identity.method === "default"
    ? new DefaultAzureCredential({ managedIdentityClientId: clientId })
    : new ManagedIdentityCredential({ clientId });
}
