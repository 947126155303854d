/** mongoimport's typed headers, such as `price.decimal()` and `at.date_go(2006-01-02)`, as types of `source.types`. */

type Tokens = Readonly<Record<string, string>>;

const PLAIN: Tokens = {
  string: "string",
  int32: "int",
  int64: "long",
  double: "double",
  decimal: "decimal",
  boolean: "bool",
};
/** Longer tokens come before those that they start with. */
const GO = [
  "January=MMMM Jan=MMM Monday=dddd Mon=ddd MST=z Z07:00=z Z0700=z Z07=z -07:00=z -0700=z -07=z 2006=yyyy",
  "01=MM 02=dd _2=d 03=hh 04=mm 05=ss 06=yy 15=HH PM=tt pm=tt 1=M 2=d 3=h 4=m 5=s",
].join(" ");
const ORACLE = [
  "TZH:TZM=z TZHTZM=z TZH=z MONTH=MMMM MON=MMM YYYY=yyyy RRRR=yyyy YY=yy RR=yy DAY=dddd DY=ddd DD=dd",
  "HH24=HH HH12=hh HH=hh MI=mm MM=MM SS=ss AM=tt PM=tt",
].join(" ");

function translated(layout: string, table: string, flags: string): string {
  const pairs = table.split(" ").map((pair) => pair.split("=") as [string, string]);
  const tokens = new Map(pairs);
  const pattern = new RegExp(`${pairs.map(([token]) => token).join("|")}|"[^"]*"|[a-zA-Z]`, flags);
  return layout.replace(pattern, (token) => {
    const literal = token.replaceAll('"', "");
    return tokens.get(flags.includes("i") ? token.toUpperCase() : token) ?? (literal === "T" ? "T" : `'${literal}'`);
  });
}

/** Splits a typed header. `type` is absent for `auto()` and for a header without a type. */
export function typedHeader(header: string): { name: string; type?: string | undefined } {
  const [, name, type = "", format = ""] = /^(.+?)\.([a-z_\d]+)\((.*)\)$/s.exec(header) ?? [];
  if (name === undefined) return { name: header };
  const layout = format.replace(/\\(.)/g, "$1");
  if (type === "auto" || Object.hasOwn(PLAIN, type)) return { name, type: PLAIN[type] };
  if (type === "binary") return { name, type: `binary(${format})` };
  const style = /^date(?:_(go|ms|oracle))?$/.exec(type);
  if (!style) return { name: header };
  if (style[1] === "ms") return { name, type: `date(${layout})` };
  if (style[1] === "oracle") return { name, type: `date(${translated(layout.replace(/\.FF\d?/i, ""), ORACLE, "gi")})` };
  return {
    name,
    type: layout ? `date(${translated(layout.replace(/(?<=5)[.,](0+|9+)(?!\d)/, ""), GO, "g")})` : "date",
  };
}
