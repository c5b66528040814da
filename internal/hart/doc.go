// Package hart encodes and decodes HART frames, data types and standard
// commands, and holds the common tables. It is pure: no I/O and no clock.
//
// Real replies are shorter or longer than the specification says. Decoders
// ignore extra bytes, leave missing fields absent, and fail only when the
// payload holds nothing of use.
package hart
