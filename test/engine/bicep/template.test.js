// What the template deploys, checked in a stand-in subscription.

import assert from "node:assert/strict";
import { readFileSync } from "node:fs";
import { join } from "node:path";
import { test } from "node:test";
import { entraSignIn } from "../../../dist/connectors/mongodb/connection/sign-in.js";
import { uriOf } from "../../../dist/connectors/mongodb/connection/uri.js";
import { ROOT } from "../../deploy/app-modules.js";
import { SECRET, Subscription } from "./arm/subscription.js";
import { compile, infraWith } from "./compile.js";
import { CHOICES, OPERATOR, template, up } from "./template.js";

const read = (path) => readFileSync(join(ROOT, path), "utf8");
const propertiesOf = (azure, type) => azure.one(type).body.properties;

test("the stand-in subscription detects a broken template", () => {
  const inJson = (right, wrong) => JSON.parse(JSON.stringify(template).replace(right, wrong));
  const secretOutput = "string = storage.listKeys().keys[0].value";
  const unlinted = ["bicepconfig.json", /(?<=not-contain-secrets": \{ "level": )"error"/, '"off"'];
  const mistakes = [
    [inJson('"nodeVersion":{"value"', '"node":{"value"'), /has no parameter node/],
    [inJson(").clientId", ").clientID"), /clientID is a property that is not there/],
    [inJson('"secureObject"', '"object"'), /current shows a secret/],
    [inJson('"dependsOn":["account"]}}', '"dependsOn":[]}}'), /databaseAccounts\S+ is read before it is deployed/],
    [compile(infraWith([unlinted, ["app.bicep", "string = site.id", secretOutput]])), /id shows a secret/],
  ];
  for (const [broken, finding] of mistakes) {
    // Deploy twice, because only the second deployment has existing settings to read.
    assert.throws(() => up({ createCosmosAccount: true }, up().azure, broken), finding);
  }
});

test("one parameter chooses the plan, and each plan gets only the settings that it supports", () => {
  const flex = up().azure;
  assert.deepEqual(flex.one("Microsoft.Web/serverfarms").body.sku, { name: "FC1", tier: "FlexConsumption" });
  const { deployment, runtime } = propertiesOf(flex, "Microsoft.Web/sites").functionAppConfig;
  const container = flex.one("Microsoft.Storage/storageAccounts/blobServices/containers").name.split("/")[2];
  assert.equal(deployment.storage.value, flex.appSettings.AzureWebJobsStorage__blobServiceUri + container);
  assert.equal(runtime.name, "node");
  assert.doesNotMatch(Object.keys(flex.appSettings).join(), /FUNCTIONS_|WEBSITE_/);
  assert.equal(propertiesOf(flex, "Microsoft.Storage/storageAccounts").allowSharedKeyAccess, false);

  const classic = up({ plan: "classic" }).azure;
  assert.deepEqual(classic.one("Microsoft.Web/serverfarms").body.sku, { name: "Y1", tier: "Dynamic" });
  assert.equal(propertiesOf(classic, "Microsoft.Web/sites").functionAppConfig, undefined);
  const share = classic.one("Microsoft.Storage/storageAccounts/fileServices/shares").name.split("/")[2];
  assert.equal(classic.appSettings.WEBSITE_CONTENTSHARE, share);
  assert.equal(classic.appSettings.WEBSITE_NODE_DEFAULT_VERSION, `~${runtime.version}`);
  assert.equal(propertiesOf(classic, "Microsoft.Storage/storageAccounts").allowSharedKeyAccess, true);
});

test("the app runs on Node 24 unless told otherwise, and on Windows in the 64-bit worker that this needs", () => {
  assert.equal(propertiesOf(up().azure, "Microsoft.Web/sites").functionAppConfig.runtime.version, "24");
  const classic = up({ plan: "classic" }).azure;
  assert.equal(propertiesOf(classic, "Microsoft.Web/sites").siteConfig.use32BitWorkerProcess, false);
});

test("no Key Vault API version is one of those that retire on 2027-02-27", () => {
  const uses = [...JSON.stringify(template).matchAll(/"type":"Microsoft\.KeyVault\/[^"]+","apiVersion":"([^"]+)"/g)];
  assert.equal(uses.length, 5);
  for (const [use, version] of uses) assert.ok(version >= "2026-02-01", use);
});

test("whatever is chosen, traffic is encrypted, no password deploys and no output holds a secret", () => {
  for (const choice of CHOICES) {
    const { azure, outputs } = up(choice);
    const site = propertiesOf(azure, "Microsoft.Web/sites");
    const storage = propertiesOf(azure, "Microsoft.Storage/storageAccounts");
    assert.deepEqual([site.httpsOnly, site.siteConfig.minTlsVersion], [true, "1.2"]);
    assert.deepEqual([storage.supportsHttpsTrafficOnly, storage.allowBlobPublicAccess], [true, false]);
    const passwords = azure.all("Microsoft.Web/sites/basicPublishingCredentialsPolicies");
    assert.deepEqual(
      passwords.map(({ body }) => body.properties.allow),
      [false, false],
    );
    assert.ok(!JSON.stringify(outputs).includes(SECRET));
  }
});

test("the app's identity has five roles, each on one resource", () => {
  for (const choice of CHOICES) {
    const { azure } = up(choice);
    const identity = azure.one("Microsoft.ManagedIdentity/userAssignedIdentities").id;
    const site = azure.one("Microsoft.Web/sites").body;
    assert.deepEqual(Object.keys(site.identity.userAssignedIdentities), [identity]);
    assert.equal(site.properties.keyVaultReferenceIdentity, identity);

    const holders = { [azure.read(identity).properties.principalId]: "app", [OPERATOR]: "operator" };
    const grants = azure.all("Microsoft.Authorization/roleAssignments").map(({ scope, body: { properties } }) => {
      const role = properties.roleDefinitionId.split("/").at(-1);
      return `${holders[properties.principalId]} ${azure.resources.get(scope).type} ${role}`;
    });
    assert.deepEqual(grants.sort(), [
      "app Microsoft.Insights/components 3913510d-42f4-4e42-8a64-420c390055eb",
      "app Microsoft.KeyVault/vaults 4633458b-17de-408a-b874-0445c86b69e6",
      "app Microsoft.Storage/storageAccounts 0a9a7e1f-b9d0-4cc4-a60d-0319b160aaa3",
      "app Microsoft.Storage/storageAccounts 974c5e8b-45b9-4653-ba55-5f855dd0fb88",
      "app Microsoft.Storage/storageAccounts b7e6dc6d-f1e8-4753-8033-0f276bb0955b",
      "operator Microsoft.KeyVault/vaults b86a8fe4-44ce-4948-aee5-eccb2c155cd7",
    ]);
  }
});

test("a second deployment keeps the settings, secrets, regions and subnets that were added since", () => {
  for (const choice of CHOICES) {
    const { azure, outputs } = up(choice);
    Object.assign(azure.appSettings, {
      CONNECTION_SOURCE: `mongodb://user:${SECRET}@elsewhere`,
      CONNECTION_MINE: "@Microsoft.KeyVault(VaultName=other;SecretName=mine)",
      COSMOFERRY_SLICE_SECONDS: "60",
    });
    for (const secret of ["connection-target", "connection-cosmos", "connection-documentdb"]) {
      const name = `${outputs.FERRY_VAULT_NAME}/${secret}`;
      const { scope } = azure.one("Microsoft.KeyVault/vaults");
      azure.put({ type: "Microsoft.KeyVault/vaults/secrets", name, scope, body: { properties: { value: "theirs" } } });
    }
    for (const { body } of azure.all("Microsoft.DocumentDB/databaseAccounts")) {
      body.properties.locations.push({ locationName: "northeurope", failoverPriority: 1 });
    }
    for (const { body } of azure.all("Microsoft.DocumentDB/mongoClusters")) body.properties.compute.tier = "M80";
    for (const { body } of azure.all("Microsoft.Network/virtualNetworks")) body.properties.subnets.push({ name: "db" });
    const before = structuredClone(azure.resources);

    up(choice, azure);
    assert.deepEqual(azure.resources, before);
  }
});

test("a second deployment still changes the template's own settings", () => {
  const { azure } = up({ plan: "classic", nodeVersion: "22" });
  assert.equal(azure.appSettings.WEBSITE_NODE_DEFAULT_VERSION, "~22");
  up({ plan: "classic", connections: "sql" }, azure);
  assert.equal(azure.appSettings.WEBSITE_NODE_DEFAULT_VERSION, "~24");
  assert.ok("CONNECTION_SQL" in azure.appSettings && "CONNECTION_SOURCE" in azure.appSettings);
});

test("the app joins the network that is created, or the subnet that is named", () => {
  const subnetOf = (azure) => propertiesOf(azure, "Microsoft.Web/sites").virtualNetworkSubnetId;
  const { azure } = up({ networkPrefix: "10.20.0.0/24" });
  const network = azure.one("Microsoft.Network/virtualNetworks");
  const subnet = network.body.properties.subnets.find(
    ({ name }) => subnetOf(azure) === `${network.id}/subnets/${name}`,
  );
  assert.equal(subnet.properties.delegations[0].properties.serviceName, "Microsoft.App/environments");
  assert.equal(subnetOf(up({ subnetId: "/mine" }).azure), "/mine");
  assert.equal(subnetOf(up().azure), undefined);
});

test("options that cannot go together are refused before the app is made", () => {
  for (const [choice, message] of [
    [{ plan: "classic", networkPrefix: "10.20.0.0/24" }, /Set FERRY_PLAN to flex/],
    [{ plan: "classic", subnetId: "/mine" }, /Set FERRY_PLAN to flex/],
    [{ plan: "classic", alwaysReadyInstances: 1 }, /Set FERRY_PLAN to flex/],
    [{ networkPrefix: "10.20.0.0/24", subnetId: "/mine" }, /only one of them/],
    [{ documentDbTier: "free" }, /Set FERRY_DOCUMENTDB_PASSWORD/],
    [{ plan: "premium" }, /plan breaks allowed/],
  ]) {
    const azure = new Subscription();
    assert.throws(() => up(choice, azure), message);
    assert.deepEqual(azure.all("Microsoft.Web/sites"), []);
  }
});

test("a new Cosmos DB account is a connection at once, and cannot be deleted with the app", () => {
  const { azure } = up({ createCosmosAccount: true });
  const secret = azure.one("Microsoft.KeyVault/vaults/secrets");
  const [vault, name] = secret.name.split("/");
  assert.equal(azure.appSettings.CONNECTION_COSMOS, `@Microsoft.KeyVault(VaultName=${vault};SecretName=${name})`);
  assert.match(secret.body.properties.value, /^mongodb:/);
  const lock = azure.one("Microsoft.Authorization/locks");
  assert.equal(lock.scope, azure.one("Microsoft.DocumentDB/databaseAccounts").id);
  assert.equal(lock.body.properties.level, "CanNotDelete");
});

test("a new DocumentDB cluster is a connection at once, by the app's identity and with no password", () => {
  const { azure, outputs } = up({ documentDbTier: "m30", documentDbStorageGB: 128 });
  const cluster = azure.one("Microsoft.DocumentDB/mongoClusters");
  const { compute, storage, authConfig, administrator } = cluster.body.properties;
  assert.deepEqual(
    [compute.tier, storage.sizeGb, authConfig.allowedModes],
    ["M30", 128, ["NativeAuth", "MicrosoftEntraID"]],
  );
  assert.equal(
    azure.one("Microsoft.DocumentDB/mongoClusters/users").name,
    `${cluster.name}/${outputs.FERRY_IDENTITY_ID}`,
  );
  assert.equal(azure.one("Microsoft.Authorization/locks").scope, cluster.id);

  const secret = azure.one("Microsoft.KeyVault/vaults/secrets");
  const [vault, name] = secret.name.split("/");
  assert.equal(azure.appSettings.CONNECTION_DOCUMENTDB, `@Microsoft.KeyVault(VaultName=${vault};SecretName=${name})`);
  const connection = { name: "DOCUMENTDB", uri: secret.body.properties.value };
  assert.deepEqual(uriOf(connection).hosts, [`${cluster.name}.example`]);
  assert.ok(entraSignIn(connection, uriOf(connection), () => {}));
  const holders = [...azure.resources.values()].filter((one) => JSON.stringify(one).includes(administrator.password));
  assert.deepEqual(holders, [cluster]);
});

test("the free tier of DocumentDB, which lacks Entra ID, signs in with the password that it is given", () => {
  const { azure, outputs } = up({ documentDbTier: "Free", documentDbPassword: `${SECRET}@/1` });
  const { authConfig, administrator } = propertiesOf(azure, "Microsoft.DocumentDB/mongoClusters");
  assert.deepEqual([authConfig.allowedModes, administrator.password], [["NativeAuth"], `${SECRET}@/1`]);
  assert.deepEqual(azure.all("Microsoft.DocumentDB/mongoClusters/users"), []);
  const { username, password } = new URL(propertiesOf(azure, "Microsoft.KeyVault/vaults/secrets").value);
  assert.deepEqual([username, decodeURIComponent(password)], [administrator.userName, administrator.password]);
  assert.ok(!JSON.stringify(outputs).includes(SECRET));
});

test("azd can set every parameter, by a name that the manual gives", () => {
  const { parameters } = JSON.parse(read("infra/main.parameters.json"));
  assert.deepEqual(Object.keys(parameters).sort(), Object.keys(template.parameters).sort());
  const options = read("infra/main.parameters.json").match(/FERRY_\w+/g);
  const named = new Set(read("docs/guides/deploy.md").match(/\bFERRY_\w+/g));
  assert.deepEqual(named.size, new Set([...named, ...options]).size, "An option is not in docs/guides/deploy.md");
  assert.deepEqual(
    [...named].filter((name) => !options.includes(name) && !(name in up().outputs)),
    [],
  );
});

test("the hook that waits for roles receives the identity that holds them", () => {
  const { azure, outputs } = up();
  const identity = azure.read(azure.one("Microsoft.ManagedIdentity/userAssignedIdentities").id);
  assert.equal(outputs.FERRY_IDENTITY_ID, identity.properties.principalId);
});

test("azd finds the app, and uploads the bundle without building it again", () => {
  const [, service] = /^services:\n {2}(\w+):/m.exec(read("azure.yaml"));
  assert.equal(up().azure.one("Microsoft.Web/sites").body.tags["azd-service-name"], service);
  assert.match(read("azure.yaml"), /dist: build\/app\n[\s\S]*prepackage:[\s\S]*run: npm run package/);
  assert.doesNotMatch(read(".funcignore"), /^\/?node_modules\/?$/m);
});
