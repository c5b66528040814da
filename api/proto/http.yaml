# The REST routes. They stand apart from the protos so that those compile with plain protoc.
type: google.api.Service
config_version: 3
http:
  rules:
    - selector: hartgate.v1.LoopService.ListLoops
      get: /v1/loops
    - selector: hartgate.v1.LoopService.GetLoop
      get: /v1/loops/{name}
      response_body: loop
    - selector: hartgate.v1.DeviceService.ListDevices
      get: /v1/devices
    - selector: hartgate.v1.DeviceService.GetDevice
      get: /v1/devices/{id}
      response_body: device
    - selector: hartgate.v1.DeviceService.ReadVariables
      get: /v1/devices/{id}/variables:read
    - selector: hartgate.v1.HistoryService.GetHistory
      get: /v1/devices/{id}/history
    - selector: hartgate.v1.HistoryService.ListEvents
      get: /v1/events
