openapiOptions:
  file:
    - file: hartgate/v1/device.proto
      option:
        info:
          title: hartgate
          description: Measurements, health and configuration of HART devices.
          version: v1
          license:
            name: Apache-2.0
