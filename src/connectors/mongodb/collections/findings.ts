/** Collects the warnings and refusals about one target collection during planning. */
import type { Failure } from "../../../model/errors.js";
import type { Warning } from "../../../model/status.js";

export class Findings {
  readonly warnings: Warning[] = [];
  readonly refusals: Failure[] = [];

  /** `namespace` is the target's name for the collection. Losses go by the source's. */
  constructor(
    readonly namespace: string,
    readonly sourceNamespace = namespace,
  ) {}

  warn(code: string, message: string): void {
    this.warnings.push({ code, namespace: this.namespace, message });
  }

  /** Warns that the target will lack the collection's index or option of this name. */
  lose(kind: "index" | "option", name: string, code: string, message: string): void {
    this.warnings.push({ code, namespace: this.namespace, message, loss: `${kind}:${this.sourceNamespace}.${name}` });
  }

  refuse(code: string, message: string): void {
    this.refusals.push({ code, message });
  }
}
