/** `channel_binding=require`. The driver binds a login to its TLS session where it can, but never insists. */
import type pg from "pg";
import { type Address, invalid, optionOf } from "../connection/address.js";

export function wantsChannelBinding(address: Address): boolean {
  return /^(require|prefer)$/i.test(optionOf(address, "channelbinding") ?? "");
}

/** Returns a check to make before the password is used, and again after the login. Call this before connecting. */
export function watchChannelBinding(address: Address, client: pg.Client): (stage: "before" | "after") => void {
  if (!/^require$/i.test(optionOf(address, "channelbinding") ?? "")) return () => undefined;
  const reached = { before: false, after: false };
  client.connection
    .on("authenticationSASL", ({ mechanisms }: { mechanisms: string[] }) => {
      reached.before = Boolean(client.ssl) && mechanisms.includes("SCRAM-SHA-256-PLUS");
    })
    .on("authenticationSASLFinal", () => {
      reached.after = reached.before;
    });
  for (const other of ["authenticationCleartextPassword", "authenticationMD5Password"]) {
    client.connection.on(other, () => Object.assign(reached, { before: false, after: false }));
  }
  return (stage) => {
    if (reached[stage]) return;
    const fix = "Give the user a SCRAM password and the server TLS, or remove the option.";
    throw invalid(address, `has channel_binding=require, and the server did not offer channel binding. ${fix}`);
  };
}
