// Everything that Cosmoferry needs on Azure, in one resource group. docs/guides/deploy.md is its manual.
targetScope = 'subscription'

@description('Names the resource group, and tells one deployment from another.')
@minLength(1)
@maxLength(64)
param environmentName string

@description('The region. Choose that of the target.')
param location string

@description('Who may write the connection strings in the vault. azd passes whoever is signed in.')
param principalId string = ''

@description('Flex Consumption or classic Consumption. An app cannot change plan later.')
@allowed(['flex', 'classic'])
param plan string = 'flex'

@description('Connection names, with commas between. NAME is read from the vault, as connection-name.')
param connections string = 'SOURCE,TARGET'

@description('The major version of Node.js.')
@allowed(['22', '24'])
param nodeVersion string = '24'

@description('The most instances that the app scales out to.')
@minValue(1)
@maxValue(200)
param maximumInstances int = 40

@description('Flex only: instances kept running, and billed, so that a job starts at once.')
@minValue(0)
param alwaysReadyInstances int = 0

@description('Flex only: creates a virtual network with these addresses, /24 or larger, and puts the app in it.')
param networkPrefix string = ''

@description('Flex only: puts the app in this subnet of yours, which is delegated to Microsoft.App/environments.')
param subnetId string = ''

@description('Creates a Cosmos DB for MongoDB account, as the connection COSMOS.')
param createCosmosAccount bool = false

@description('Creates an Azure DocumentDB cluster of this tier, such as M30 or Free, as the connection DOCUMENTDB.')
param documentDbTier string = ''

@description('The size of that cluster\'s disk, in GB.')
@minValue(32)
param documentDbStorageGB int = 32

@description('The password of that cluster\'s administrator. Only the free tier needs one.')
@secure()
param documentDbPassword string = ''

var needsFlex = !empty(networkPrefix) || !empty(subnetId) || alwaysReadyInstances > 0
var checkedPlan = plan == 'classic' && needsFlex
  ? fail('The classic plan has no virtual network and no always-ready instances. Set FERRY_PLAN to flex.')
  : plan
var createNetwork = !empty(networkPrefix) && !empty(subnetId)
  ? fail('FERRY_NETWORK_PREFIX creates a network and FERRY_SUBNET_ID joins yours. Set only one of them.')
  : !empty(networkPrefix)
var createDocumentDb = toLower(documentDbTier) == 'free' && empty(documentDbPassword)
  ? fail('The free tier of DocumentDB has no Microsoft Entra ID. Set FERRY_DOCUMENTDB_PASSWORD, or choose a tier such as M30.')
  : !empty(documentDbTier)

// 24 characters, the most that a vault's name takes.
var name = 'cosmoferry-${uniqueString(subscription().id, environmentName, location)}'
var tags = { 'azd-env-name': environmentName }
var listedNames = split(toUpper(replace(connections, ' ', '')), ',')
var createdNames = [createCosmosAccount ? 'COSMOS' : '', createDocumentDb ? 'DOCUMENTDB' : '']
var connectionNames = filter(union(listedNames, createdNames), item => !empty(item))

resource group 'Microsoft.Resources/resourceGroups@2024-03-01' = {
  name: 'rg-${environmentName}'
  location: location
  tags: tags
  properties: {}
}

module services 'services.bicep' = {
  name: 'services'
  scope: group
  params: {
    name: name
    location: location
    tags: tags
    plan: checkedPlan
    principalId: principalId
  }
}

module network 'network.bicep' = if (createNetwork) {
  name: 'network'
  scope: group
  params: {
    name: name
    location: location
    tags: tags
    prefix: networkPrefix
  }
}

module cosmos 'cosmos.bicep' = if (createCosmosAccount) {
  name: 'cosmos'
  scope: group
  params: {
    name: name
    location: location
    tags: tags
    vaultName: services.outputs.vaultName
  }
}

module documentDb 'documentdb.bicep' = if (createDocumentDb) {
  name: 'documentdb'
  scope: group
  params: {
    name: name
    location: location
    tags: tags
    vaultName: services.outputs.vaultName
    identityId: services.outputs.identityId
    tier: toLower(documentDbTier) == 'free' ? 'Free' : toUpper(documentDbTier)
    storageGB: documentDbStorageGB
    password: documentDbPassword
  }
}

module app 'app.bicep' = {
  name: 'app'
  scope: group
  params: {
    name: name
    location: location
    tags: tags
    plan: checkedPlan
    nodeVersion: nodeVersion
    maximumInstances: maximumInstances
    alwaysReadyInstances: alwaysReadyInstances
    subnetId: createNetwork ? network!.outputs.subnetId : subnetId
    storageName: services.outputs.storageName
    packageLocation: services.outputs.packageLocation
    connectionNames: connectionNames
  }
  // The app reads the vault as soon as its settings are written.
  dependsOn: [cosmos, documentDb]
}

output AZURE_RESOURCE_GROUP string = group.name
output FERRY_APP_NAME string = name
output FERRY_APP_ID string = app.outputs.id
output FERRY_APP_URL string = app.outputs.url
output FERRY_IDENTITY_ID string = services.outputs.identityId
output FERRY_VAULT_NAME string = services.outputs.vaultName
