// Cosmos DB as a target and as a source. Servers and hosts are slow to start, so every topic shares one set.
// A topic also runs by itself: `node --test test/cosmos/boost.js`.

import "./boost.js";
import "./boost-billing.js";
import "./collections.js";
import "./indexes.js";
import "./plan.js";
import "./source.js";
import "./strict.js";
