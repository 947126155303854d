/** The `storageEngine` option of a collection or an index, which holds settings for each engine by name. */
import { field, fields, type Raw, Type, toRaw } from "../../../bson/raw.js";
import type { Server } from "../connection/server.js";
import { buildOf, isAtLeast } from "./release.js";

/** Servers keep their own notes on a time series here. They describe the buckets of that one server. */
const SERVER_NOTES = /^app_metadata=\(.*timeseries/;

/** Without the settings that `keeps` refuses. An engine other than WiredTiger counts as one setting, its name. */
function filtered(option: Raw, keeps: (setting: string, engine: string) => boolean): Raw | undefined {
  if (option.type !== Type.object) return undefined;
  const engines = fields(option.bytes).flatMap(([engine, value]): [string, Raw][] => {
    if (engine !== "wiredTiger") return keeps(engine, engine) ? [[engine, value]] : [];
    const all = settingsOf(value);
    const kept = all.filter((setting) => keeps(setting, engine));
    if (kept.length === all.length) return [[engine, value]];
    return kept.length > 0 ? [[engine, toRaw({ configString: kept.join(",") })]] : [];
  });
  return engines.length > 0 ? toRaw(new Map(engines)) : undefined;
}

/** Splits a configuration string at the commas that are outside brackets and quotes. */
function settingsOf(wiredTiger: Raw | undefined): string[] {
  const text = wiredTiger?.type === Type.object ? field(wiredTiger.bytes, "configString")?.decode() : undefined;
  const settings = [""];
  let depth = 0;
  for (const [token] of String(text ?? "").matchAll(/"[^"]*"|./gs)) {
    if ("([{".includes(token)) depth++;
    if (")]}".includes(token)) depth--;
    if (token === "," && depth === 0) settings.push("");
    else settings[settings.length - 1] += token;
  }
  return settings.map((setting) => setting.trim()).filter(Boolean);
}

export function withoutServerNotes(option: Raw): Raw | undefined {
  return filtered(option, (setting) => !SERVER_NOTES.test(setting));
}

export function withoutEngine(option: Raw, name: string): Raw | undefined {
  return filtered(option, (_, engine) => engine !== name);
}

export function notesMixedBuckets(option: Raw | undefined): boolean {
  const settings = option?.type === Type.object ? settingsOf(field(option.bytes, "wiredTiger")) : [];
  return settings.some((setting) => setting.includes("timeseriesBucketsMayHaveMixedSchemaData=true"));
}

/** The option as the target takes it, and the names of the settings that it would refuse. */
export async function fitStorageEngine(
  server: Server,
  option: Raw,
): Promise<{ fitted: Raw | undefined; refused: string[] }> {
  const { storageEngines = [] } = await buildOf(server);
  const refused: string[] = [];
  const fitted = filtered(option, (setting, engine) => {
    // Builds that can encrypt list this on every collection, with empty values if it is off.
    if (SERVER_NOTES.test(setting) || /^encryption=\(((keyid|name)=("")?(none)?,?)*\)$/.test(setting)) return false;
    const isRefused =
      engine === "wiredTiger"
        ? setting.startsWith("encryption=") ||
          // 7.0 refuses an LSM tree, and 6.0 crashes on a write to one.
          (/^type="?lsm/.test(setting) && isAtLeast(server, "6.0")) ||
          (/^block_compressor="?zstd/.test(setting) && !isAtLeast(server, "4.2"))
        : !storageEngines.includes(engine);
    if (isRefused) refused.push(setting.replace(/=\(.*/s, ""));
    return !isRefused;
  });
  return { fitted, refused };
}
