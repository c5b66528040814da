package plant_test

import (
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/devices/sim"
	"github.com/hartgate/hartgate/internal/hart"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
	"github.com/hartgate/hartgate/internal/loop"
	"github.com/hartgate/hartgate/internal/loop/link"
	"github.com/hartgate/hartgate/internal/loop/virtual"
	"github.com/hartgate/hartgate/internal/plant"
)

const safeProfile = `
model: Safe
match: {type: 0xE1A6}
variables: [{name: level, code: 0}]
parameters: [{read: 130, fields: [{name: pin, at: 0, type: u32, secret: true}]}]
simulation: {hart: 7, mapping: [level], variables: {level: {unit: 45, value: 1}}, parameters: {pin: 305419896}}
`

func TestAFrameKeepsItsSecretOnceNoDeviceOfTheLoopHasThatProfile(t *testing.T) {
	dir := t.TempDir()
	Must(t, os.WriteFile(filepath.Join(dir, "safe.yaml"), []byte(safeProfile), 0o600))
	catalog, err := profile.Load(dir)
	Must(t, err)
	device, err := sim.NewModel(catalog.Named("safe"), 1, 1)
	Must(t, err)
	synctest.Test(t, func(t *testing.T) {
		p := plant.New("test", nil, new(tape), slog.New(slog.DiscardHandler))
		config := loop.NewConfig("a", link.Endpoint{})
		config.Profiles = catalog
		master := p.AddLoop(config, virtual.Opener(t, sim.NewLoop(device)))
		virtual.Go(t, master.Run)
		time.Sleep(time.Minute)
		_, err := master.Send(t.Context(), device.Identity.ID, hart.Request{Command: 130}, loop.Retry)
		Must(t, err)

		master.UseProfiles(profile.Builtin())
		time.Sleep(3 * time.Second)
		Equal(t, "the model", p.Devices()[0].GetModel(), "type e1a6")
		frames, err := p.Frames("a")
		Must(t, err)
		Equal(t, "the PIN is shown", strings.Contains(fmt.Sprint(frames), "12345678"), false)
		Contains(t, fmt.Sprint(frames), profile.Hidden)
	})
}
