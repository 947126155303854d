/** What the reviews of all connection strings share. Their messages name options, and never quote a value. */

export interface Review {
  /** Options that change nothing here, each as written and with its reason where that is not obvious. */
  ignored: string[];
  /** Why the string cannot be used, as the end of a sentence about it. */
  fault: string | undefined;
}

/** The first match says what to write in place of an option that protects the connection and is not supported. */
const FIXES: readonly [RegExp, string][] = [
  [
    /ssh|tunnel/,
    "Open the tunnel yourself, as with ssh -N -L 7000:host:port user@bastion, and connect to localhost:7000",
  ],
  [
    /proxy|socks|socketfactory|cloudsql/,
    "Forward a local port through the proxy and connect to that, or run where the server can be reached directly",
  ],
  [
    /krb|kerberos|gss|sspi|integratedsecurity|trustedconnection/,
    "Kerberos and Windows logins are not supported. Sign in with a user name and password",
  ],
  [
    /crl|ocsp|revocation/,
    "Revocation is checked only against a PEM file, for MongoDB and Redis (tlsCRLFile) and PostgreSQL (sslcrl)",
  ],
  [
    /columnencryption|autoencrypt|keyvault|kms/,
    "Encrypted values cannot be decrypted here. Remove it to copy them as they are stored",
  ],
  [/ssl|tls|cert|trust|keystore|encrypt|cipher|pem|publickey/, "Set TLS with TLS_OPTIONS, which take PEM files"],
  [
    /auth|token|secret|passw|passphrase|passfile|credential|oidc|iam$/,
    "Sign in with a user name and password, or with ENTRA_OPTION for Microsoft Entra ID",
  ],
];

export function isOff(value: string): boolean {
  return /^(false|no|off|0|disabled?|none|)$/i.test(value);
}

export function isTrue(value: string | undefined): boolean {
  return /^(true|yes|1)$/i.test(value ?? "");
}

/** The fault of an option whose name shows that it protects the connection. `own` names this engine's options. */
export function securityFault(written: string, own: { tls: string; entra: string }): string | undefined {
  const name = written.toLowerCase().replace(/[\s_-]/g, "");
  const fix = FIXES.find(([form]) => form.test(name))?.[1];
  if (!fix) return undefined;
  const advice = fix.replace("TLS_OPTIONS", own.tls).replace("ENTRA_OPTION", own.entra);
  return `has the option ${written}, which is not supported, and ignoring it could make the connection less secure. ${advice}.`;
}
