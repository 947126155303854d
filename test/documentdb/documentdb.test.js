// Azure DocumentDB as a target and a source, and the `check` command. The parts share their servers.
import "./definitions.js";
import "./documents.js";
import "./check.js";
