// A stand-in for an Azure subscription: it keeps what is put, and adds the values that Azure would generate.

import assert from "node:assert/strict";

export const SUBSCRIPTION_ID = "00000000-0000-0000-0000-000000000001";
export const TENANT_ID = "00000000-0000-0000-0000-000000000002";
export const SUBSCRIPTION = `/subscriptions/${SUBSCRIPTION_ID}`;

/** In every key and connection string that the subscription hands out. */
export const SECRET = "SECRET";

const GENERATED = {
  "Microsoft.ManagedIdentity/userAssignedIdentities": () => ({
    properties: {
      clientId: "00000000-0000-0000-0000-000000000003",
      principalId: "00000000-0000-0000-0000-000000000004",
    },
  }),
  "Microsoft.Storage/storageAccounts": (name) => ({
    properties: {
      primaryEndpoints: Object.fromEntries(
        ["blob", "queue", "table"].map((service) => [service, `https://${name}.${service}.example/`]),
      ),
    },
    listKeys: () => ({ keys: [{ value: SECRET }] }),
  }),
  "Microsoft.Insights/components": () => ({ properties: { ConnectionString: `InstrumentationKey=${SECRET}` } }),
  "Microsoft.Web/sites": (name) => ({ properties: { defaultHostName: `${name}.example` } }),
  "Microsoft.DocumentDB/mongoClusters": (name) => ({
    properties: { connectionString: `mongodb+srv://<user>:<password>@${name}.example/?tls=true&retrywrites=false` },
  }),
  "Microsoft.DocumentDB/databaseAccounts": (name) => ({
    listConnectionStrings: () => ({ connectionStrings: [{ connectionString: `mongodb://${name}:${SECRET}@example` }] }),
  }),
};

export class Subscription {
  /** By id: `{ type, apiVersion, name, scope, body }`. */
  resources = new Map();

  all(type) {
    return [...this.resources.values()].filter((resource) => resource.type === type);
  }

  one(type) {
    assert.equal(this.all(type).length, 1, `How many ${type} there are`);
    return this.all(type)[0];
  }

  get appSettings() {
    return this.one("Microsoft.Web/sites/config").body.properties;
  }

  /** Replaces the resource whole, as a PUT does. */
  put(resource) {
    const id = idOf(resource);
    const { scope } = resource;
    this.resources.set(id, { ...resource, id });
    if (resource.type === "Microsoft.Storage/storageAccounts") {
      for (const service of ["blobServices", "fileServices"]) {
        this.put({ type: `${resource.type}/${service}`, name: `${resource.name}/default`, scope, body: {} });
      }
    }
    if (resource.type !== "Microsoft.Web/sites") return;
    const listed = resource.body.properties.siteConfig?.appSettings?.map(({ name, value }) => [name, value]);
    const settings = { type: "Microsoft.Web/sites/config", name: `${resource.name}/appsettings`, scope };
    if (listed || !this.resources.has(idOf(settings))) {
      this.put({ ...settings, body: { properties: Object.fromEntries(listed ?? []) } });
    }
  }

  read(id) {
    assert.ok(this.resources.has(id), `${id} is read before it is deployed`);
    const { type, name, body } = this.resources.get(id);
    const generated = GENERATED[type]?.(name);
    return { ...generated, properties: { ...body.properties, ...generated?.properties } };
  }
}

/** `scope` is the id of the subscription, the resource group or the resource that this one belongs to. */
export function idOf({ type, name, scope }) {
  if (type === "Microsoft.Resources/resourceGroups") return `${scope}/resourceGroups/${name}`;
  const [provider, ...types] = type.split("/");
  const names = name.split("/");
  assert.equal(names.length, types.length, `${name} must have a part for each level of ${type}`);
  const path = types.map((level, at) => `${level}/${names[at]}`).join("/");
  return `${scope}/providers/${provider}/${path}`;
}
