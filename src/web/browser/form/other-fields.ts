/** The fields of a job that the form has no input for. They are kept as JSON, so that editing a job drops none. */

type Fields = Record<string, unknown>;

function isFields(value: unknown): value is Fields {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}

/** The fields of `whole` that `part` lacks, at any depth. */
export function fieldsBeyond(whole: Fields, part: Fields): Fields | undefined {
  const entries = Object.entries(whole).flatMap(([name, value]) => {
    const own = part[name];
    const beyond = isFields(value) && isFields(own) ? fieldsBeyond(value, own) : own === undefined ? value : undefined;
    return beyond === undefined ? [] : [[name, beyond]];
  });
  return entries.length > 0 ? Object.fromEntries(entries) : undefined;
}

/** Where both have a value, the form's own wins. */
export function withOtherFields<Job extends Fields>(job: Job, text: string): Job {
  if (text.trim() === "") return job;
  let others: unknown;
  try {
    others = JSON.parse(text);
  } catch {
    // Reported below.
  }
  if (!isFields(others)) throw new Error('otherFields must be a JSON object, such as { "maxRejects": 100 }.');
  return merged(job, others) as Job;
}

function merged(own: unknown, other: unknown): unknown {
  if (!isFields(own) || !isFields(other)) return own ?? other;
  const names = new Set([...Object.keys(own), ...Object.keys(other)]);
  return Object.fromEntries([...names].map((name) => [name, merged(own[name], other[name])]));
}
