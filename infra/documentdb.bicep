// An empty Azure DocumentDB cluster. It will outlive the migration, so it is created once and then left alone.

param name string
param location string
param tags object
param vaultName string
param tier string
param storageGB int

@description('The object id of the app\'s identity.')
param identityId string

@secure()
param password string

@description('Azure wants an administrator\'s password at creation. Unless one is given, it is this, which is kept nowhere.')
@secure()
param randomPassword string = 'Aa1-${newGuid()}'

var administrator = 'cosmoferry'
// The free tier has no Microsoft Entra ID.
var hasEntra = tier != 'Free'

// Written again, it would lose the size, password and sign-in methods that were chosen since.
@onlyIfNotExists()
resource cluster 'Microsoft.DocumentDB/mongoClusters@2025-09-01' = {
  name: name
  location: location
  tags: tags
  properties: {
    administrator: { userName: administrator, password: empty(password) ? randomPassword : password }
    authConfig: { allowedModes: hasEntra ? ['NativeAuth', 'MicrosoftEntraID'] : ['NativeAuth'] }
    serverVersion: '8.0'
    compute: { tier: tier }
    storage: { sizeGb: storageGB }
    sharding: { shardCount: 1 }
    highAvailability: { targetMode: 'Disabled' }
    publicNetworkAccess: 'Enabled'
  }
}

// This range stands for all of Azure. A Function App on a consumption plan has no fixed address.
resource fromAzure 'Microsoft.DocumentDB/mongoClusters/firewallRules@2025-09-01' = {
  parent: cluster
  name: 'AllowAllAzureServicesAndResourcesWithinAzureIps'
  properties: { startIpAddress: '0.0.0.0', endIpAddress: '0.0.0.0' }
}

@onlyIfNotExists()
resource appUser 'Microsoft.DocumentDB/mongoClusters/users@2025-09-01' = if (hasEntra) {
  parent: cluster
  name: identityId
  properties: {
    identityProvider: { type: 'MicrosoftEntraID', properties: { principalType: 'ServicePrincipal' } }
    roles: [{ db: 'admin', role: 'root' }]
  }
  // One change to the cluster at a time.
  dependsOn: [fromAzure]
}

// `azd down` deletes the resource group, and would take the migrated data with it.
resource keep 'Microsoft.Authorization/locks@2020-05-01' = {
  name: 'keep-the-data'
  scope: cluster
  properties: {
    level: 'CanNotDelete'
    notes: 'Holds migrated data. Remove Cosmoferry\'s other resources one by one, and keep this resource group.'
  }
}

resource vault 'Microsoft.KeyVault/vaults@2026-02-01' existing = {
  name: vaultName
}

// Azure's own string has placeholders for the user and the password, and then the host.
var host = split(split(cluster.properties.connectionString, '@')[1], '/')[0]

@onlyIfNotExists()
resource connection 'Microsoft.KeyVault/vaults/secrets@2026-02-01' = {
  parent: vault
  name: 'connection-documentdb'
  properties: {
    value: hasEntra
      ? 'mongodb+srv://${host}/?tls=true&authMechanism=MONGODB-OIDC&retryWrites=false'
      : 'mongodb+srv://${administrator}:${uriComponent(password)}@${host}/?tls=true&authMechanism=SCRAM-SHA-256&retryWrites=false'
  }
}
