// Compares the settings that the app reads, found in its code, with those that running the template gives it.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { transform } from "esbuild";
import { connectionNamed } from "../../../dist/model/connections.js";
import { appModules, ROOT } from "../../deploy/app-modules.js";
import { flexSettings } from "../../deploy/flex-settings.js";
import { CHOICES, up } from "./template.js";

/** These have defaults: test/deploy/bundle.test.js runs the app with none of them. */
const OPTIONAL = /^COSMOFERRY_/;
/** Other ways to name the storage account, of which the template needs one. */
const ALTERNATIVES = /^AzureWebJobsStorage(__accountName|__managedIdentityResourceId)?$/;
/** Read only to keep their values out of messages. */
const MASKED = /^AZURE_CLIENT_(SECRET|CERTIFICATE_PASSWORD)$/;
const SET_BY_AZURE = /^(WEBSITE_(SITE_NAME|INSTANCE_ID|HOSTNAME|SKU)|IDENTITY_(ENDPOINT|HEADER))$/;
const READ_BY_AZURE = [
  /^AzureWebJobsStorage__(queue|table)ServiceUri$/,
  /^APPLICATIONINSIGHTS_(CONNECTION|AUTHENTICATION)_STRING$/,
  /^FUNCTIONS_(EXTENSION_VERSION|WORKER_RUNTIME)$/,
  /^WEBSITE_(NODE_DEFAULT_VERSION|RUN_FROM_PACKAGE|CONTENTSHARE|CONTENTAZUREFILECONNECTIONSTRING)$/,
];

const text = (...path) => readFileSync(join(ROOT, ...path), "utf8");

/** A name counts where it is taken from the environment, and where it is passed to a function that does so. */
async function settingsReadIn(source) {
  const { code } = await transform(source, { minifyWhitespace: true, legalComments: "none" });
  const taken = [...code.matchAll(/\benv(?:\.|\[")([A-Z]\w+)/g)].map((match) => match[1]);
  const destructured = [...code.matchAll(/\{([^{}]*)\}=process\.env\b/g)].flatMap(
    (match) => match[1].match(/(?<=^|,)\w+/g) ?? [],
  );
  const passed = code.match(/(?<=")(?:COSMOFERRY_|AZURE_|AzureWebJobs)\w+(?=")/g) ?? [];
  return [...taken, ...destructured, ...passed];
}

const sources = Object.keys(await appModules()).map((path) => text(path));
const read = [...new Set((await Promise.all(sources.map(settingsReadIn))).flat())];

test("every setting that the app needs is set, on each plan", () => {
  const needed = read.filter(
    (name) => ![OPTIONAL, ALTERNATIVES, MASKED, SET_BY_AZURE].some((pattern) => pattern.test(name)),
  );
  assert.ok(needed.includes("AzureWebJobsStorage__blobServiceUri"), `Only ${read} were found in the code`);
  for (const choice of CHOICES) {
    const { appSettings } = up(choice).azure;
    const missing = needed.filter((name) => !appSettings[name]);
    assert.deepEqual(missing, [], `Set ${missing} in infra/settings.bicep`);
  }
});

test("every setting that the template sets has a reader", async () => {
  const identity = text("node_modules/@azure/identity/dist/esm/credentials/defaultAzureCredentialFunctions.js");
  const known = [...read, ...(await settingsReadIn(identity))];
  for (const choice of CHOICES) {
    const unread = Object.keys(
      up({ ...choice, connections: "", createCosmosAccount: false, documentDbTier: "" }).azure.appSettings,
    ).filter((name) => !known.includes(name) && !READ_BY_AZURE.some((pattern) => pattern.test(name)));
    assert.deepEqual(unread, []);
  }
});

test("the app finds each connection that the template is given, under a secret name that a vault accepts", () => {
  const { azure, outputs } = up({ connections: "source, Old_Shop" });
  Object.assign(process.env, azure.appSettings);
  const reference = (secret) => `@Microsoft.KeyVault(VaultName=${outputs.FERRY_VAULT_NAME};SecretName=${secret})`;
  assert.equal(connectionNamed("SOURCE").uri, reference("connection-source"));
  assert.equal(connectionNamed("old_shop").uri, reference("connection-old-shop"));
});

test("the settings with which the zip is tested are the template's", () => {
  const { azure } = up({ connections: "" });
  const propertiesOf = (type) => azure.read(azure.one(type).id).properties;
  const expected = flexSettings({
    storageName: azure.one("Microsoft.Storage/storageAccounts").name,
    clientId: propertiesOf("Microsoft.ManagedIdentity/userAssignedIdentities").clientId,
    insights: propertiesOf("Microsoft.Insights/components").ConnectionString,
  });
  assert.deepEqual(azure.appSettings, expected);
});
