package config_test

import (
	"os"
	"testing"

	"go.yaml.in/yaml/v3"

	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestComposeNeedsNoModemAtItsStart(t *testing.T) {
	text, err := os.ReadFile("../../../deploy/compose.modem.yaml")
	Must(t, err)
	var file struct {
		Services map[string]struct {
			Devices, Volumes []string
			Environment      map[string]string
		}
	}
	Must(t, yaml.Unmarshal(text, &file))
	gateway := file.Services["gateway"]
	Equal(t, "devices that Docker would insist on", len(gateway.Devices), 0)
	Equal(t, "the host's devices", gateway.Volumes[0], "/dev:/dev")
	Contains(t, gateway.Environment["HARTGATE_MODEM"], "${HARTGATE_MODEM:-")

	const absent = "/dev/serial/by-id/absent"
	t.Setenv("HARTGATE_MODEM", absent)
	text, err = os.ReadFile("../../../deploy/compose/gateway/hartgate.yaml")
	Must(t, err)
	c, err := load(t, string(text))
	Must(t, err)
	Equal(t, "the port", c.Loops[0].Endpoint.Address, absent)
}
