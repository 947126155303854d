/** Lets the command line announce changes to a target, and undo boosts and end checks before it exits. On Azure, another instance continues the jobs. */
export { restoreBoosts, unrestoredBoosts } from "../engine/boost/shutdown.js";
export { stopChecks } from "../engine/check/check.js";
export { beforeTargetChange } from "../engine/schema/announcements.js";
