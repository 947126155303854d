/** Turns the options of ADO.NET, JDBC and ODBC into the driver's. */
import { isIP } from "node:net";
import type { ConnectionAuthentication, ConnectionConfiguration } from "tedious";
import { isOff } from "../../../model/connection-options/review.js";
import { IDENTITY_OPTIONS, type Identity, methodNamed, tokenFor } from "../../../model/entra.js";
import { type Address, fileOption, invalid, isOn, optionOf } from "../connection/address.js";

/** Longer than for other servers, because it includes a redirect and fetching a token. */
export const LOGIN_MS = 20_000;

/** `serverTenant` gives the Microsoft Entra tenant that the server names once it asks for a token. */
export function configOf(address: Address, serverTenant: () => string | undefined): ConnectionConfiguration {
  const [host = "", instanceName] = address.host.split("\\");
  if (/^\(localdb\)$/i.test(host))
    throw invalid(address, "names LocalDB, which takes no TCP connections. Use a server that does.");
  const server = host === "." || /^\(local\)$/i.test(host) ? "localhost" : host;
  const ca = fileOption(address, "servercertificate", "certificate");
  // The portal's JDBC string has a wildcard here, which adds nothing to checking the host name.
  const named = optionOf(address, "hostnameincertificate");
  const serverName = named && !named.includes("*") && !isIP(named) ? named : undefined;
  return {
    server,
    authentication: authenticationOf(address, serverTenant),
    options: {
      ...(instanceName && !address.hasPort ? { instanceName } : { port: address.port }),
      ...(address.database && { database: address.database }),
      ...(serverName && { serverName }),
      ...(ca && { cryptoCredentialsDetails: { ca } }),
      encrypt: encryptionOf(address),
      trustServerCertificate: isOn(address, "trustservercertificate"),
      readOnlyIntent: /^readonly$/i.test(optionOf(address, "applicationintent") ?? ""),
      multiSubnetFailover: isOn(address, "multisubnetfailover"),
      appName: optionOf(address, "applicationname", "app") ?? "cosmoferry",
      connectTimeout: LOGIN_MS,
      requestTimeout: 0,
      // The job retries by itself, and shows the error in its status.
      maxRetriesOnTransientErrors: 0,
      packetSize: 16_384,
      lowerCaseGuids: true,
      useUTC: true,
    },
  };
}

function encryptionOf(address: Address): boolean | "strict" {
  const asked = (optionOf(address, "encrypt") ?? "true").toLowerCase();
  if (asked === "strict") return asked;
  if (!isOff(optionOf(address, "ssl", "sslmode") ?? "")) return true;
  if (/^(true|yes|mandatory|false|no|optional)$/.test(asked)) return /^[tym]/.test(asked);
  throw invalid(address, "has an unknown value for Encrypt. Choose from True, False and Strict.");
}

function authenticationOf(address: Address, serverTenant: () => string | undefined): ConnectionAuthentication {
  const { user, password = "", who } = address;
  const asked = optionOf(address, "authentication", "fedauth") ?? "SqlPassword";
  const isWindows =
    isOn(address, "integratedsecurity", "trustedconnection") ||
    /^sspi$/i.test(optionOf(address, "integratedsecurity") ?? "");
  if (/^sql\W?password$/i.test(asked) && !isWindows) {
    if (user) return { type: "default", options: { userName: user, password } };
    throw invalid(
      address,
      'names no user. Add User ID and Password, or Authentication="Active Directory Managed Identity".',
    );
  }
  const method = methodNamed(asked);
  if (!method) {
    throw invalid(
      address,
      'asks for a kind of login that is not supported. Use User ID and Password, or Authentication="Active Directory Managed Identity", "Active Directory Service Principal" or "Active Directory Default".',
    );
  }
  const clientId = optionOf(address, ...IDENTITY_OPTIONS.clientId) || user;
  const identity =
    method === "servicePrincipal"
      ? servicePrincipal(address, clientId, serverTenant)
      : (): Identity => ({ method, clientId });
  const getToken = async (scope: string | string[]) => tokenFor(identity(), String(scope), who);
  return { type: "token-credential", options: { credential: { getToken } } };
}

/** As in ADO.NET, the tenant is the server's unless the string names one. Go's driver writes User ID=client@tenant. */
function servicePrincipal(
  address: Address,
  id: string | undefined,
  serverTenant: () => string | undefined,
): () => Identity {
  const [clientId, userTenant] = id?.split("@") ?? [];
  const secret = optionOf(address, ...IDENTITY_OPTIONS.secret) ?? address.password;
  if (!clientId || !secret) {
    throw invalid(address, "asks for a service principal. Put its client id in User ID, and its secret in Password.");
  }
  if (encryptionOf(address) === false || isOn(address, "trustservercertificate")) {
    const fix = "Write Encrypt=True without TrustServerCertificate, and name a private authority in ServerCertificate.";
    throw invalid(address, `signs in with a token, which is sent only over TLS to a verified server. ${fix}`);
  }
  return () => {
    const tenantId = optionOf(address, ...IDENTITY_OPTIONS.tenantId) ?? userTenant ?? serverTenant();
    if (!tenantId)
      throw invalid(address, "asks for a service principal, and the server names no tenant. Add Tenant Id.");
    return { method: "servicePrincipal", clientId, tenantId, secret };
  };
}
