/** Sign-in with no password: a Microsoft Entra token (MONGODB-OIDC), or an AWS identity (MONGODB-AWS). */
import { checkServerIdentity } from "node:tls";
import { type MongoClientOptions, MongoServerError } from "mongodb";
import { type Connection, endpointOf, invalidConnection } from "../../../model/connections.js";
import { databaseScope, type Identity, tokenFor } from "../../../model/entra.js";
import { messageOf, Refusal } from "../../../model/errors.js";
import { Code } from "./errors.js";
import type { MongoUri } from "./uri.js";

export interface EntraSignIn {
  /** These replace the URI's `authMechanismProperties`. */
  options: MongoClientOptions;
  token(): Promise<unknown>;
}

/** The start of the error for a host that the server or DNS named, and the user did not. */
const UNNAMED_HOST = "A token goes only to hosts in the connection string";
const GUID = /^[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}$/i;
const TRUSTING_OPTIONS = ["tlsInsecure", "tlsAllowInvalidCertificates", "tlsAllowInvalidHostnames"];

/**
 * The token goes only over verified TLS, to the hosts in the URI. `undefined` for any other sign-in. `onFailure` is
 * called when the driver's callback gets no token.
 */
export function entraSignIn(connection: Connection, uri: MongoUri, onFailure: () => void): EntraSignIn | undefined {
  if (!/^(mongodb-)?oidc$/i.test(uri.option("authMechanism") ?? "")) return undefined;
  const properties = (uri.option("authMechanismProperties") ?? "").split(",").map((pair) => pair.split(/:(.*)/));
  const property = (name: string): string | undefined => properties.find(([key]) => key === name)?.[1];
  const [environment, resource] = [property("ENVIRONMENT"), property("TOKEN_RESOURCE")];
  // The driver has its own token sources for Google Cloud and Kubernetes.
  if (environment !== undefined && environment !== "azure") return undefined;
  const fault = faultIn(uri, resource);
  if (fault) throw invalidConnection(connection, fault);

  const [seed = ""] = uri.hosts;
  const identity: Identity = {
    method: environment ? "managedIdentity" : "default",
    clientId: GUID.test(uri.user) ? uri.user : undefined,
  };
  const scope = resource ? `${resource.replace(/\/(\.default)?$/, "")}/.default` : databaseScope(seed);
  const who = `The connection ${connection.name} (${endpointOf(connection)})`;
  const token = async (): Promise<string> => (await tokenFor(identity, scope, who)).token;

  // An SRV record may name any host in the domain of the URI's, which is also the driver's rule for it.
  const domain = seed.split(".").length < 3 ? `.${seed}` : seed.slice(seed.indexOf("."));
  const isNamed = (host: string): boolean => (uri.isSrv ? host.endsWith(domain) : uri.hosts.includes(host));
  return {
    token,
    options: {
      rejectUnauthorized: true,
      // The driver checks ALLOWED_HOSTS only for the first hosts, and not for members that it learns of from them.
      checkServerIdentity: (host, certificate) =>
        isNamed(host.toLowerCase().replace(/\.$/, ""))
          ? checkServerIdentity(host, certificate)
          : new Error(`${UNNAMED_HOST}, and ${host} is not one`),
      authMechanismProperties: {
        ALLOWED_HOSTS: uri.isSrv ? [`*${domain}`] : uri.hosts,
        OIDC_CALLBACK: async () => {
          try {
            return { accessToken: await token() };
          } catch (error) {
            onFailure();
            throw error;
          }
        },
      },
    },
  };
}

/** Gives a failed sign-in the fix for its mechanism. Other errors pass through. */
export function explainSignIn(connection: Connection, uri: MongoUri, error: unknown): unknown {
  const mechanism = uri.option("authMechanism") ?? "";
  const [isAws, text] = [/aws$/i.test(mechanism), messageOf(error)];
  const refusal = (what: string): Refusal =>
    new Refusal("authentication_failed", `The connection ${connection.name} (${endpointOf(connection)}) ${what}`);
  if (text.startsWith(UNNAMED_HOST)) {
    const fix = "List every member of the replica set, or add directConnection=true.";
    return invalidConnection(connection, `leads to another host. ${text}. ${fix}`);
  }
  if (error instanceof MongoServerError && error.code === Code.authenticationFailed) {
    if (isAws) {
      return refusal(
        "was refused its AWS identity. Check that the keys have not expired, and that the identity's ARN is a user in the database $external. The cluster's primary user cannot sign in this way.",
      );
    }
    if (/oidc$/i.test(mechanism)) {
      return refusal(
        "was refused its token. Turn on Microsoft Entra ID authentication for the cluster, and add the identity as a user.",
      );
    }
  }
  // Without keys, the driver asks the metadata service of ECS or EC2, whose errors are of many kinds.
  if (isAws && /169\.254\.|MONGODB-AWS credentials|Invalid JSON response/.test(text)) {
    return refusal(
      "found no AWS credentials. Set AWS_ACCESS_KEY_ID, AWS_SECRET_ACCESS_KEY and, for temporary ones, AWS_SESSION_TOKEN, or run on EC2 or ECS with a role.",
    );
  }
  return error;
}

function faultIn({ option, isSrv, hasPassword, hosts }: MongoUri, resource: string | undefined): string | undefined {
  if (hasPassword) return "has a password beside authMechanism=MONGODB-OIDC, which takes none. Remove one of them.";
  if ((option("tls") ?? option("ssl") ?? `${isSrv}`) !== "true") {
    return "signs in with a token, which is sent only over TLS. Write tls=true.";
  }
  const trusting = TRUSTING_OPTIONS.find((name) => option(name) === "true");
  if (trusting) {
    return `signs in with a token, which is sent only to a verified server. Remove ${trusting}, and name a private authority in tlsCAFile.`;
  }
  if (!resource && hosts.some((host) => host.endsWith(".mongodb.net"))) {
    return "leads to Atlas, which takes tokens for your own application. Add authMechanismProperties=TOKEN_RESOURCE:<its audience>.";
  }
  return undefined;
}
