/** Lets the command line read logs on its own machine. No route reads a file. */
export { readLogFiles } from "../engine/assess/logs.js";
