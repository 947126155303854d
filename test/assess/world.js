import { useCosmos } from "../support/cosmos.js";

export const world = useCosmos();
