// The app's settings. Azure replaces them all at once, so those that it already has are written back with ours.

param name string
param plan string
param nodeVersion string
param storageName string
param packageLocation string
param connectionNames array

@secure()
param current object

resource site 'Microsoft.Web/sites@2024-04-01' existing = {
  name: name
}

resource identity 'Microsoft.ManagedIdentity/userAssignedIdentities@2023-01-31' existing = {
  name: name
}

resource insights 'Microsoft.Insights/components@2020-02-02' existing = {
  name: name
}

resource storage 'Microsoft.Storage/storageAccounts@2023-05-01' existing = {
  name: storageName
}

var connections = toObject(
  connectionNames,
  item => 'CONNECTION_${item}',
  item => '@Microsoft.KeyVault(VaultName=${name};SecretName=connection-${toLower(replace(item, '_', '-'))})'
)

var onBothPlans = {
  AzureWebJobsStorage__blobServiceUri: storage.properties.primaryEndpoints.blob
  AzureWebJobsStorage__queueServiceUri: storage.properties.primaryEndpoints.queue
  AzureWebJobsStorage__tableServiceUri: storage.properties.primaryEndpoints.table
  AzureWebJobsStorage__credential: 'managedidentity'
  AzureWebJobsStorage__clientId: identity.properties.clientId
  // The identity with which connections sign in to Microsoft Entra ID.
  AZURE_CLIENT_ID: identity.properties.clientId
  APPLICATIONINSIGHTS_CONNECTION_STRING: insights.properties.ConnectionString
  APPLICATIONINSIGHTS_AUTHENTICATION_STRING: 'Authorization=AAD;ClientId=${identity.properties.clientId}'
}

// Flex has properties of the site in place of these.
var onClassic = plan == 'classic'
  ? {
      FUNCTIONS_EXTENSION_VERSION: '~4'
      FUNCTIONS_WORKER_RUNTIME: 'node'
      WEBSITE_NODE_DEFAULT_VERSION: '~${nodeVersion}'
      WEBSITE_RUN_FROM_PACKAGE: '1'
      WEBSITE_CONTENTSHARE: packageLocation
      WEBSITE_CONTENTAZUREFILECONNECTIONSTRING: 'DefaultEndpointsProtocol=https;AccountName=${storage.name};AccountKey=${storage.listKeys().keys[0].value};EndpointSuffix=${environment().suffixes.storage}'
    }
  : {}

resource settings 'Microsoft.Web/sites/config@2024-04-01' = {
  parent: site
  name: 'appsettings'
  // The later wins, so a connection that was pointed elsewhere stays so.
  properties: union(connections, current, onBothPlans, onClassic)
}
