package sim

import "context"

// Terminal would be a loop's serial port, but Windows has no pseudo-terminals that act as one.
type Terminal struct{}

// OpenTerminal returns ErrNoTerminal.
func OpenTerminal(string) (*Terminal, error) { return nil, ErrNoTerminal }

// Serve returns ErrNoTerminal.
func (*Terminal) Serve(context.Context, *Loop) error { return ErrNoTerminal }
