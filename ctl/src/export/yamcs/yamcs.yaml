services:
  - class: org.yamcs.http.HttpServer
    args:
      # Whoever reaches this can command. Set up users before you open it to others.
      address: 127.0.0.1
      port: $PORT
serverId: ground
dataDir: data
instances: [flightd]
secretKey: "$SECRET"
