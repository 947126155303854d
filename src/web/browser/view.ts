/** The interface of a page, the events that pages send to main.ts, and their routes. */
import type { Child } from "./dom.js";

/** One page of the dashboard. It is created when its route is opened, and dropped when another is. */
export interface View {
  title(): string;
  render(): Child;
  /** Reloads the page's data, and returns whether a job is active. A page without it is not polled. */
  refresh?(signal: AbortSignal): Promise<boolean>;
}

/** Views signal main.ts through these events, which avoids an import cycle. */
export const shell = new EventTarget();

export function redraw(): void {
  shell.dispatchEvent(new Event("redraw"));
}

/** Polls now. A poll in flight is aborted, since its reply may predate a change. */
export function refreshNow(): void {
  shell.dispatchEvent(new Event("refresh"));
}

/** Moves the scroll position and the keyboard focus to the top, after the whole page has changed. */
export function resetFocus(): void {
  shell.dispatchEvent(new Event("reset-focus"));
}

export const routes = {
  jobs: "#/",
  job: (id: string): string => `#/jobs/${encodeURIComponent(id)}`,
  form: "#/new",
  assess: "#/assess",
  schedules: "#/schedules",
};
