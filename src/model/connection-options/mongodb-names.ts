/** The names of options in MongoDB connection strings: the driver's, and those of other drivers and tools. */

const words = (text: string): string[] => text.trim().split(/\s+/);

/** The form in which names are compared, since drivers differ in case and underscores. */
export const keyOf = (name: string): string => name.toLowerCase().replace(/[\s_-]/g, "");

export const BOOLEANS = words(`tls ssl tlsInsecure tlsAllowInvalidCertificates tlsAllowInvalidHostnames journal
  directConnection loadBalanced retryReads retryWrites noDelay autoSelectFamily monitorCommands`);

export const DRIVER_OPTIONS = [
  ...BOOLEANS,
  ...words(`appName authMechanism authMechanismProperties authSource autoSelectFamilyAttemptTimeout compressors
  connectTimeoutMS dbName family heartbeatFrequencyMS localThresholdMS maxConnecting maxIdleTimeMS maxPoolSize
  maxStalenessSeconds minHeartbeatFrequencyMS minPoolSize proxyHost proxyPassword proxyPort proxyUsername
  readConcernLevel readPreference readPreferenceTags replicaSet serverMonitoringMode serverSelectionTimeoutMS servername
  socketTimeoutMS srvMaxHosts srvServiceName timeoutMS tlsCAFile tlsCRLFile tlsCertificateKeyFile
  tlsCertificateKeyFilePassword w waitQueueTimeoutMS writeConcern wtimeoutMS zlibCompressionLevel localAddress
  allowPartialTrustChain ca cert ciphers crl ecdhCurve key passphrase rejectUnauthorized secureProtocol`),
];

const OTHER_NAMES = {
  tlsCAFile: "ssl_ca_certs ssl_ca_cert sslCAFile sslCA sslCertificateAuthorityFile 3t.rootCAPath",
  tlsCRLFile: "ssl_crlfile sslCRL",
  tlsCertificateKeyFile: "ssl_certfile sslPEMKeyFile sslClientCertificateKeyFile 3t.clientCertPath",
  tlsCertificateKeyFilePassword:
    "ssl_pem_passphrase sslPEMKeyPassword sslClientCertificateKeyPassword sslPass 3t.clientCertPassword",
  tlsAllowInvalidCertificates: "sslAllowInvalidCertificates",
  tlsAllowInvalidHostnames: "sslAllowInvalidHostnames sslInvalidHostNameAllowed",
  tlsInsecure: "sslInsecure",
  authSource: "authenticationDatabase authdb",
  authMechanism: "authenticationMechanism",
  replicaSet: "rs_name replicaSetName",
  journal: "j fsync",
  wtimeoutMS: "wtimeout",
  readConcernLevel: "readConcern",
};

/** The driver's name for each name that means the same, by `keyOf`. */
export const DRIVER_NAMES: ReadonlyMap<string, string> = new Map([
  ...DRIVER_OPTIONS.map((name) => [keyOf(name), name] as const),
  ...Object.entries(OTHER_NAMES).flatMap(([name, others]) =>
    words(others).map((other) => [keyOf(other), name] as const),
  ),
]);

/** Options whose `false` is the `true` of one of the driver's. */
export const OPPOSITES: ReadonlyMap<string, string> = new Map([
  ["sslmatchhostname", "tlsAllowInvalidHostnames"],
  ["sslverifycertificate", "tlsAllowInvalidCertificates"],
  ["sslvalidate", "tlsAllowInvalidCertificates"],
  ["sslverify", "tlsAllowInvalidCertificates"],
]);

const HARMLESS = {
  "": `useNewUrlParser useUnifiedTopology useCreateIndex useFindAndModify autoIndex autoCreate bufferCommands
    bufferMaxEntries autoReconnect reconnectTries reconnectInterval keepAlive keepAliveInitialDelay socketKeepAlive
    poolSize minSize maxLifeTimeMS maxConnectionIdleTime maxConnectionLifeTime waitQueueMultiple waitQueueSize
    waitQueueTimeout connectTimeout socketTimeout serverSelectionTimeout serverSelectionTryOnce socketCheckIntervalMS
    heartbeatInterval heartbeatIntervalMS heartbeatTimeout heartbeatTimeoutMS secondaryAcceptableLatencyMS streamType
    ipv6 safe connect apiVersion apiStrict apiDeprecationErrors serverApi zstdCompressionLevel
    minInternalBufferSize name 3t.alwaysShowAuthDB 3t.useClientCertPassword 3t.useSNI`,
  "documents are copied byte for byte": `uuidRepresentation guids tz_aware document_class datetime_conversion
    unicode_decode_error_handler raw fieldsAsRaw bsonRegExp checkKeys ignoreUndefined serializeFunctions promoteBuffers
    promoteLongs promoteValues useBigInt64 enableUtf8Validation forceServerObjectId`,
  "use readPreference to read from a secondary": "slaveOk secondaryOk",
  "certificates are verified against tlsCAFile, or else Node's authorities":
    "tlsUseSystemCA useSystemCA 3t.certificatePreference",
};

/** Why each harmless option is ignored, by `keyOf`. The reason is empty where it is obvious. */
export const IGNORED: ReadonlyMap<string, string> = new Map(
  Object.entries(HARMLESS).flatMap(([reason, names]) => words(names).map((name) => [keyOf(name), reason] as const)),
);
