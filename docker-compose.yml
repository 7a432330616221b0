# Written by `relaycell compose`. Start the cell with `docker compose up`.
# Its network is internal and no node publishes a port, so the nodes need no key.

x-node: &node
  image: ${RELAYCELL_IMAGE:-relaycell:local}
  pull_policy: never
  user: "65534:65534"
  init: true
  networks: [cell]
  environment:
    RELAYCELL_ENB: enb:7700

# With your files: the entry point starts as root, and at once becomes their owner.
x-owner: &owner
  <<: *node
  user: "0:0"
  init: false

networks:
  cell:
    internal: true

services:
  enb:
    <<: *owner
    hostname: "enb"
    pull_policy: "build"
    build: {"context": ".", "args": ["RELAYCELL_BASE"]}
    stop_grace_period: "1m"
    command: ["enb", "--listen", "0.0.0.0", "--no-auth", "--out", "out"]
    volumes:
      - "./out:/cell/out"
      - ".:/root/project:ro"
  x2bus:
    <<: *node
    hostname: "x2bus"
    depends_on: ["enb"]
    command: ["x2bus", "--listen", "0.0.0.0", "--no-auth", "--advertise", "x2bus"]
  relay-1:
    <<: *node
    hostname: "relay-1"
    depends_on: ["enb"]
    command: ["relay-node", "--id", "1", "--listen", "0.0.0.0", "--no-auth", "--advertise", "relay-1"]
  relay-2:
    <<: *node
    hostname: "relay-2"
    depends_on: ["enb"]
    command: ["relay-node", "--id", "2", "--listen", "0.0.0.0", "--no-auth", "--advertise", "relay-2"]
  relay-3:
    <<: *node
    hostname: "relay-3"
    depends_on: ["enb"]
    command: ["relay-node", "--id", "3", "--listen", "0.0.0.0", "--no-auth", "--advertise", "relay-3"]
  ue-1:
    <<: *node
    hostname: "ue-1"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "1"]
  ue-2:
    <<: *node
    hostname: "ue-2"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "2"]
  ue-3:
    <<: *node
    hostname: "ue-3"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "3"]
  ue-4:
    <<: *node
    hostname: "ue-4"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "4"]
  ue-5:
    <<: *node
    hostname: "ue-5"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "5"]
  ue-6:
    <<: *node
    hostname: "ue-6"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "6"]
  ue-7:
    <<: *node
    hostname: "ue-7"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "7"]
  ue-8:
    <<: *node
    hostname: "ue-8"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "8"]
  ue-9:
    <<: *node
    hostname: "ue-9"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "9"]
  ue-10:
    <<: *node
    hostname: "ue-10"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "10"]
  ue-11:
    <<: *node
    hostname: "ue-11"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "11"]
  ue-12:
    <<: *node
    hostname: "ue-12"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "12"]
  ue-13:
    <<: *node
    hostname: "ue-13"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "13"]
  ue-14:
    <<: *node
    hostname: "ue-14"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "14"]
  ue-15:
    <<: *node
    hostname: "ue-15"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "15"]
  ue-16:
    <<: *node
    hostname: "ue-16"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "16"]
  ue-17:
    <<: *node
    hostname: "ue-17"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "17"]
  ue-18:
    <<: *node
    hostname: "ue-18"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "18"]
  ue-19:
    <<: *node
    hostname: "ue-19"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "19"]
  ue-20:
    <<: *node
    hostname: "ue-20"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "20"]
  ue-21:
    <<: *node
    hostname: "ue-21"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "21"]
  ue-22:
    <<: *node
    hostname: "ue-22"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "22"]
  ue-23:
    <<: *node
    hostname: "ue-23"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "23"]
  ue-24:
    <<: *node
    hostname: "ue-24"
    depends_on: ["enb"]
    command: ["ue-agent", "--id", "24"]
