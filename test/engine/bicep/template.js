// The project's template, compiled by Bicep and deployed to a stand-in subscription.

import { deploy } from "./arm/deploy.js";
import { Subscription } from "./arm/subscription.js";
import { compile, INFRA } from "./compile.js";

export const OPERATOR = "00000000-0000-0000-0000-000000000005";
export const REQUIRED = { environmentName: "test", location: "westeurope", principalId: OPERATOR };
export const template = compile(INFRA);

/** Every way to choose the options that change what is deployed. */
export const CHOICES = [
  { plan: "classic" },
  {},
  { networkPrefix: "10.20.0.0/24", alwaysReadyInstances: 1 },
  { subnetId: "/subscriptions/1/resourceGroups/g/providers/Microsoft.Network/virtualNetworks/n/subnets/s" },
].flatMap((choice) => [choice, { ...choice, createCosmosAccount: true }, { ...choice, documentDbTier: "M30" }]);

export function up(choice = {}, azure = new Subscription(), compiled = template) {
  return { azure, outputs: deploy(compiled, azure, { ...REQUIRED, ...choice }) };
}
