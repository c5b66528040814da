package profile

import (
	"slices"

	"github.com/hartgate/hartgate/internal/lib/yamlfile"
)

// State is a parameter with one of its values.
type State struct {
	Parameter *Parameter
	Is        Value
}

// Dependency says that a parameter's value means something else once another parameter has changed.
type Dependency struct {
	On    *Parameter
	While *State // nil if it always applies
}

// DependsOn reports whether the meaning of the parameter's value can follow from another parameter.
func (p *Parameter) DependsOn(other *Parameter) bool {
	return slices.ContainsFunc(p.Dependencies, func(d Dependency) bool { return d.On == other })
}

// IsSetting reports whether a backup holds the parameter.
func (p *Parameter) IsSetting() bool {
	return !p.Volatile && (p.ByHand || p.Write != nil && p.Restore != RestoreNever)
}

// IsRestored reports whether a restore writes the parameter.
func (p *Parameter) IsRestored() bool { return p.IsSetting() && !p.ByHand }

// readState takes a map of one parameter to its value. It returns nil after an error.
func (b *builder) readState(n node) *State {
	entries := n.Entries()
	if len(entries) != 1 {
		n.Errorf("expected one parameter with its value, as in {mode: manual}")
		return nil
	}
	p := b.referTo(entries[0].Key)
	if p == nil {
		return nil
	}
	return &State{Parameter: p, Is: readValue(&p.Field, entries[0].Value)}
}

// readDependency lets a built-in part name parameters that a user's profile, which includes it, does not have.
func (b *builder) readDependency(f file) {
	var while *State
	f.Need("values", "depend_on")
	f.Read(allow(yamlfile.Fields{"while": func(n node) { while = b.readState(n) }}, "each", "values", "depend_on"))
	causes := b.referToAll(f.Get("depend_on"), !f.isUser)
	for _, p := range b.referToAll(f.Get("values"), !f.isUser) {
		for _, cause := range causes {
			p.Dependencies = append(p.Dependencies, Dependency{On: cause, While: while})
		}
	}
}

// referToAll looks up a list of parameters. Those that the model lacks are errors, unless they are optional.
func (b *builder) referToAll(list node, areOptional bool) (found []*Parameter) {
	for _, n := range list.Items() {
		if areOptional && b.Parameter(n.Text()) == nil {
			continue
		}
		p := b.referTo(n)
		if p != nil {
			found = append(found, p)
		}
	}
	return found
}

// addImpliedDependencies has each value depend on the parameter that is its unit, and on the one that makes it a setting.
func (b *builder) addImpliedDependencies() {
	for _, p := range b.Parameters {
		unitBeside := find(p.Block.Parameters, func(other *Parameter) bool { return other.At == p.UnitAt })
		causes := []*Parameter{p.UnitFrom, unitBeside}
		if p.SettingWhile != nil {
			causes = append(causes, p.SettingWhile.Parameter)
			b.Modes = append(b.Modes, p.SettingWhile.Parameter)
		}
		for _, cause := range causes {
			if cause != nil && cause != p && !p.DependsOn(cause) {
				p.Dependencies = append(p.Dependencies, Dependency{On: cause})
			}
		}
	}
}
