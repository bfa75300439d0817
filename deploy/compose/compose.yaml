# The whole stack. Run ./setup.sh first: it makes the passwords (.env) and the broker's certificate.
name: aodstream

x-service: &service
  restart: unless-stopped
  security_opt: ["no-new-privileges:true"]
  logging:
    driver: local # rotates, unlike the default

services:
  mosquitto:
    <<: *service
    image: eclipse-mosquitto:2.0.22
    entrypoint: ["/bin/sh", "/mosquitto-start.sh"]
    labels:
      aodstream.acl: "3" # raised with each change to the ACL, so that an upgrade starts this container anew
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run ./setup.sh}
    ports:
      - "127.0.0.1:1883:1883"
      - "8883:8883"
    volumes:
      - ./mosquitto-start.sh:/mosquitto-start.sh:ro
      - ./mosquitto.conf:/etc/mosquitto/mosquitto.conf:ro
      - ../mosquitto/aodstream.conf:/etc/mosquitto/conf.d/aodstream.conf:ro
      - ../mosquitto/acl:/given/acl:ro
      - ./config:/given/config:ro # for grants.acl, which ./grant.sh writes
      - ./tls:/given/tls:ro
      - mosquitto-users:/etc/mosquitto/aodstream
      - mosquitto:/mosquitto/data

  influxdb:
    <<: *service
    image: influxdb:2.7.12
    environment:
      INFLUXD_REPORTING_DISABLED: "true"
      DOCKER_INFLUXDB_INIT_MODE: setup
      DOCKER_INFLUXDB_INIT_ORG: aodstream
      DOCKER_INFLUXDB_INIT_BUCKET: aodstream
      DOCKER_INFLUXDB_INIT_USERNAME: admin
      DOCKER_INFLUXDB_INIT_PASSWORD: ${INFLUXDB_ADMIN_PASSWORD:?run ./setup.sh}
      INFLUXDB_WRITER_PASSWORD: ${INFLUXDB_WRITER_PASSWORD:?run ./setup.sh}
      INFLUXDB_READER_PASSWORD: ${INFLUXDB_READER_PASSWORD:?run ./setup.sh}
    ports:
      - "127.0.0.1:8086:8086"
    volumes:
      - ./influxdb-users.sh:/docker-entrypoint-initdb.d/influxdb-users.sh:ro
      - influxdb:/var/lib/influxdb2
      - influxdb-config:/etc/influxdb2

  grafana:
    <<: *service
    image: grafana/grafana:12.4.10
    depends_on: [influxdb]
    environment:
      GF_SECURITY_ADMIN_PASSWORD: ${GRAFANA_ADMIN_PASSWORD:?run ./setup.sh}
      GF_SECURITY_SECRET_KEY: ${GRAFANA_SECRET_KEY:?run ./setup.sh}
      GF_ANALYTICS_REPORTING_ENABLED: "false"
      GF_DASHBOARDS_DEFAULT_HOME_DASHBOARD_PATH: /etc/grafana/aodstream/live.json
      INFLUXDB_URL: http://influxdb:8086
      INFLUXDB_DATABASE: aodstream
      INFLUXDB_USER: grafana
      INFLUXDB_PASSWORD: ${INFLUXDB_READER_PASSWORD:?run ./setup.sh}
    ports:
      - "127.0.0.1:3000:3000"
    volumes:
      - ../../grafana/provisioning:/etc/grafana/provisioning:ro
      - ../../grafana/dashboards:/etc/grafana/aodstream:ro
      - grafana:/var/lib/grafana

  aodstream:
    <<: *service
    build:
      context: ../..
      dockerfile: deploy/compose/Dockerfile
    depends_on: [mosquitto, influxdb]
    read_only: true
    cap_drop: [ALL]
    tmpfs: [/tmp]
    environment:
      MQTT_PASSWORD: ${MQTT_PASSWORD:?run ./setup.sh}
      INFLUXDB_PASSWORD: ${INFLUXDB_WRITER_PASSWORD:?run ./setup.sh}
      NOTIFY_URL: ${NOTIFY_URL:-}
      HTTP_TOKEN: ${HTTP_TOKEN:-}
    ports:
      - "127.0.0.1:8750:8750"
    volumes:
      - ./config:/etc/aodstream:ro # the folder, so that a reload sees a file that an editor has replaced
      - aodstream:/var/lib/aodstream

volumes:
  aodstream:
  grafana:
  influxdb:
  influxdb-config:
  mosquitto:
  mosquitto-users:
