// A battery's PLC on node-opcua. It offers SignAndEncrypt only, and wants a login and a trusted client.
// Usage: node server.js PORT FOLDER. FOLDER holds server.pem, server.key and client.pem.
// It prints "ready", then one JSON line for each login attempt and each write.
const fs = require("fs");
const path = require("path");
const opcua = require("node-opcua");

const [port, folder] = process.argv.slice(2);
const say = (event) => console.log(JSON.stringify(event));
const READINGS = { power_kw: ["Float", -42.5], soc: ["Double", 0.625], running: ["Boolean", true] };
const WRITES = {
  watchdog_s: "UInt32",
  heartbeat: "Int16",
  power_setpoint_kw: "Float",
  power_enable: "Boolean",
  reactive_setpoint_kvar: "Int32",
  reactive_enable: "Byte",
};

function addVariable(namespace, device, name, type, value) {
  return namespace.addVariable({
    componentOf: device,
    nodeId: `s=battery.${name}`,
    browseName: name,
    dataType: type,
    minimumSamplingInterval: 50,
    accessLevel: name in WRITES ? "CurrentRead | CurrentWrite" : "CurrentRead",
    userAccessLevel: name in WRITES ? "CurrentRead | CurrentWrite" : "CurrentRead",
    value: { dataType: opcua.DataType[type], value },
  });
}

async function main() {
  const certificates = new opcua.OPCUACertificateManager({ rootFolder: path.join(folder, "pki") });
  await certificates.initialize();
  const client = fs.readFileSync(path.join(folder, "client.pem"));
  await certificates.trustCertificate(new (require("crypto").X509Certificate)(client).raw);
  const server = new opcua.OPCUAServer({
    port: Number(port),
    host: "127.0.0.1",
    hostname: "127.0.0.1",
    serverInfo: { applicationUri: "urn:test:server" },
    certificateFile: path.join(folder, "server.pem"),
    privateKeyFile: path.join(folder, "server.key"),
    serverCertificateManager: certificates,
    userCertificateManager: new opcua.OPCUACertificateManager({ rootFolder: path.join(folder, "users") }),
    securityModes: [opcua.MessageSecurityMode.SignAndEncrypt],
    securityPolicies: [opcua.SecurityPolicy.Basic256Sha256],
    allowAnonymous: false,
    userManager: {
      isValidUser(user, password) {
        say({ login: user });
        return user === "skerry" && password === "tide table";
      },
    },
  });
  await server.initialize();
  server.on("session_activated", (session) => say({ mode: opcua.MessageSecurityMode[session.channel.securityMode] }));

  const space = server.engine.addressSpace;
  space.registerNamespace("urn:test:something-else");
  const namespace = space.registerNamespace("urn:skerry:plc");
  const device = namespace.addObject({ organizedBy: space.rootFolder.objects, browseName: "battery" });
  const nodes = {};
  for (const [name, [type, value]] of Object.entries(READINGS)) {
    nodes[name] = addVariable(namespace, device, name, type, value);
  }
  addVariable(namespace, device, "frequency_hz", "Double", 0).setValueFromSource(
    { dataType: opcua.DataType.Double, value: 0 },
    opcua.StatusCodes.BadSensorFailure,
  );
  for (const [name, type] of Object.entries(WRITES)) {
    addVariable(namespace, device, name, type, type === "Boolean" ? false : 0).on("value_changed", ({ value }) => {
      say({ name, type: opcua.DataType[value.dataType], value: value.value });
      if (name === "power_setpoint_kw") nodes.power_kw.setValueFromSource(value);
    });
  }
  await server.start();
  console.log("ready");
}

process.stdin.on("end", () => process.exit(0)).resume();
main().catch((error) => {
  console.error(error);
  process.exit(1);
});
