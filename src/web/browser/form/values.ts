/** Reads what people type. Text that is not understood is sent as typed, for the app to refuse. */

const UNITS: [name: RegExp, seconds: number][] = [
  [/^s(ec(ond)?s?)?$/, 1],
  [/^m(in(ute)?s?)?$/, 60],
  [/^h((ou)?rs?)?$/, 3600],
  [/^d(ays?)?$/, 86_400],
  [/^w(eeks?)?$/, 604_800],
];
const REGIONS = ["America", "Europe", "Asia", "Africa", "Australia", "Pacific", "Atlantic", "Indian"];

export function optionalText(text: string | undefined): string | undefined {
  return text?.trim() || undefined;
}

/** Only groups of three count as thousands, so that "1,5" is refused and does not become 15. */
function ungrouped(text: string): string {
  return /^\s*[1-9]\d{0,2}([,_'\s]\d{3})+(\.\d+)?\s*$/.test(text) ? text.replace(/[,_'\s]/g, "") : text.trim();
}

/** A mistyped limit must not mean no limit. */
export function optionalInteger(text: string): number | string | undefined {
  return /^\d+$/.test(ungrouped(text)) ? Number(ungrouped(text)) : optionalText(text);
}

/** The same, for a number that may have decimals. */
export function optionalNumber(text: string): number | string | undefined {
  const plain = ungrouped(text);
  return /^(\d+\.?\d*|\.\d+)$/.test(plain) && Number.isFinite(Number(plain)) ? Number(plain) : optionalText(text);
}

/** Seconds, or a time with units such as "1h 30m". */
export function optionalSeconds(text: string): number | string | undefined {
  return secondsIn(text) ?? optionalInteger(text);
}

function secondsIn(text: string): number | undefined {
  let total = 0;
  const rest = text.toLowerCase().replace(/(\d+(?:\.\d+)?)\s*([a-z]+)/g, (part, count: string, unit: string) => {
    const seconds = UNITS.find(([name]) => name.test(unit))?.[1];
    total += Number(count) * (seconds ?? 0);
    return seconds ? "" : part;
  });
  return text.trim() !== "" && rest.trim() === "" ? Math.round(total) : undefined;
}

/** Cron, a word such as "daily", or an interval that divides an hour or a day evenly. */
export function optionalCron(text: string): string | undefined {
  const plain = text.trim().toLowerCase();
  if (/^(hourly|daily|weekly|monthly)$/.test(plain)) return `@${plain}`;
  const minutes = (secondsIn(plain.replace(/^every\s+(?=\d)/, "").replace(/^every\s+/, "1")) ?? 0) / 60;
  if (!Number.isInteger(minutes) || minutes === 0) return optionalText(text);
  if (minutes === 60) return "0 * * * *";
  if (minutes === 1440) return "0 0 * * *";
  if (60 % minutes === 0) return `*/${minutes} * * * *`;
  return minutes % 60 === 0 && 1440 % minutes === 0 ? `0 */${minutes / 60} * * *` : optionalText(text);
}

/** An IANA zone, or the city in its name. */
export function optionalZone(text: string): string | undefined {
  const name = text.trim().replace(/\s+/g, "_");
  for (const timeZone of name ? [name, ...REGIONS.map((region) => `${region}/${name}`)] : []) {
    try {
      const known = new Intl.DateTimeFormat("en", { timeZone }).resolvedOptions().timeZone;
      return known.toLowerCase() === timeZone.toLowerCase() ? known : timeZone;
    } catch {
      // Not a zone, so the next region is tried.
    }
  }
  return optionalText(text);
}

export function optionalLines(text: string): string[] | undefined {
  return text.match(/\S(.*\S)?/g) ?? undefined;
}

/** Lines such as "born: date(dd/MM/yyyy HH:mm)". A line without a type gets an empty one, which the app refuses. */
export function optionalTypes(text: string): Record<string, string> | undefined {
  const entries = optionalLines(text)?.map((line) => {
    const [, column = line, type = ""] = /^(.+?)\s*[:=]\s*(\w+(?:\(.*\))?)$/.exec(line) ?? [];
    return [column, type];
  });
  return entries && Object.fromEntries(entries);
}
