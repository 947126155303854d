// Incremental loads whose source or target changes in awkward ways.

import { incrementalHazards } from "../loads/incremental.js";
import { useLoads } from "../loads/world.js";
import { startMariadb, startMysql } from "../support/mysql.js";

incrementalHazards(useLoads({ more: { MARIA: startMariadb, MYSQL: startMysql }, env: { TZ: "Pacific/Chatham" } }));
