package devices

import (
	"maps"

	"github.com/hartgate/hartgate/internal/devices/profile"
	"github.com/hartgate/hartgate/internal/hart"
)

// modes follows the parameters that decide whether another is a setting, or something that the device switches by itself.
type modes struct {
	values map[*profile.Parameter]profile.Value // as last read
	asked  map[*profile.Block]bool              // since the configuration last changed
}

// note takes the reply to a request, or nil for none.
func (m *modes) note(p *profile.Profile, request hart.Request, reply []byte) {
	for _, mode := range p.Modes {
		if !mode.Block.Is(request) {
			continue
		}
		m.asked[mode.Block] = true
		value, err := mode.Decode(reply, nil)
		if err != nil || mode.Block.Check(reply) != nil {
			continue
		}
		next := map[*profile.Parameter]profile.Value{}
		maps.Copy(next, m.values)
		next[mode] = value
		m.values = next
	}
}

// doubt has all modes read again. Their last values stand until then.
func (m *modes) doubt() { m.asked = map[*profile.Block]bool{} }

// unread returns a block that is still to be asked for, or nil.
func (m *modes) unread(p *profile.Profile) *profile.Block {
	for _, mode := range p.Modes {
		if !m.asked[mode.Block] {
			return mode.Block
		}
	}
	return nil
}

// ChangesByItself reports whether a new value of the parameter need not be anyone's doing, as the device is now set up.
func (d *Description) ChangesByItself(p *profile.Parameter) bool {
	return p.Volatile || p.SettingWhile != nil && d.modes[p.SettingWhile.Parameter] != p.SettingWhile.Is
}
