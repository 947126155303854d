/** Keeps the form's values for this tab, across pages and reloads, until the job is started. */
import { type Draft, newDraft } from "./draft.js";

const STORAGE_KEY = "cosmoferry-draft";

/** Also held here, since a browser may block site data or run out of room. */
let current: Draft | undefined;

export function savedDraft(): Draft {
  try {
    current ??= { ...newDraft(), ...JSON.parse(sessionStorage.getItem(STORAGE_KEY) ?? "{}") };
  } catch {
    // The form starts empty.
  }
  return current ?? newDraft();
}

export function saveDraft(draft: Draft): void {
  current = draft;
  try {
    if (isBlank(draft)) sessionStorage.removeItem(STORAGE_KEY);
    else sessionStorage.setItem(STORAGE_KEY, JSON.stringify(draft));
  } catch {
    // The values then last until the page is reloaded.
  }
}

export function isBlank(draft: Draft): boolean {
  return JSON.stringify(draft) === JSON.stringify(newDraft());
}
