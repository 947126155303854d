/** What went wrong: a stable code for programs, and for people the cause and the fix. */
export interface Failure {
  code: string;
  message: string;
}

/** A failure that trying again will not mend. */
export class Problem extends Error implements Failure {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

/** A problem with what was asked, found before anything was written. */
export class Refusal extends Problem {}

/** A fault that may well be gone at the next try: a lost connection, an election, a dead cursor. */
export class PassingFault extends Error implements Failure {
  constructor(
    readonly code: string,
    message: string,
  ) {
    super(message);
  }
}

export function messageOf(error: unknown): string {
  return error instanceof Error ? error.message : String(error);
}
