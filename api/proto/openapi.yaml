openapiOptions:
  file:
    - file: hartgate/v1/audit.proto
      option:
        info:
          title: hartgate
          description: Measurements, health and configuration of HART devices.
          version: v1
          license:
            name: Apache-2.0
        securityDefinitions:
          security:
            token:
              type: TYPE_API_KEY
              in: IN_HEADER
              name: Authorization
              description: '"Bearer", a space, and the token.'
        security:
          - securityRequirement:
              token: {}
