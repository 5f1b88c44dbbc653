// The entry point of the file that `scoutdi graph --format html` writes.

import { byId } from "./dom.js";
import { Explorer } from "./explorer.js";

new Explorer({ ownsWheel: true }).show(JSON.parse(byId("graph-data").textContent));
