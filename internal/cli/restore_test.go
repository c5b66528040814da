package cli

import (
	"context"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/hartgate/hartgate/internal/devices/sim"
	. "github.com/hartgate/hartgate/internal/lib/testkit"
)

func TestARestoreIsRefusedBeforeItIsSent(t *testing.T) {
	withGateway(t, []*sim.Device{transmitter("PT-1", 1), transmitter("PT-2", 2)}, func(t *testing.T, r *rig) {
		file := filepath.Join(t.TempDir(), "backup.json")
		Must(t, os.WriteFile(file, []byte(`{"deviceType": 64263, "values": {"loop_current_mode": "on", "tag": "PT-2"}}`), 0o600))
		restore := "restore PT-1 " + file + " --identity"
		Contains(t, r.types(restore+" --dry-run", Done).out, "A restore would be refused: ", "--allow-loop-current", "Warning: ", "has this tag already")

		refused := r.answering("y\n", func() { t.Error("it has asked whether to restore") }).types(restore+because, Refused)
		Contains(t, refused.err, "--allow-loop-current", "No change has been sent")
		r.types(restore+" --allow-loop-current -y"+because, Done)
	})
}

func TestARestoreUnderWayIsShownAndOnlyItsOwnCommandJoinsIt(t *testing.T) {
	withGateway(t, []*sim.Device{transmitter("PT-1", 1), transmitter("PT-2", 2)}, func(t *testing.T, r *rig) {
		const restore = "restore PT-1 --from PT-2 -y" + because
		time.Sleep(time.Minute)
		r.types("backup PT-1", Done)

		// The user gives up as soon as the restore has begun.
		ctx, interrupt := context.WithCancel(t.Context())
		r.afterEach(func(request *http.Request, _ string) bool {
			if strings.HasSuffix(request.URL.Path, ":restore") {
				interrupt()
			}
			return false
		})
		r.ctx = ctx
		r.types(restore+" --request-id first", Unknown)
		r.ctx = t.Context()

		Contains(t, r.types("devices", Done).out, "is being restored from the backup of fb07000003: step ", "begun by night-shift")
		Contains(t, r.types("get PT-2", Done).out, "has its backup restored to fb07000002")
		Contains(t, r.types(restore, Refused).err, "under way, begun by night-shift")
		Contains(t, r.types(restore+" --request-id first", Done).out, "Applied")
	})
}
