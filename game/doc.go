// Package game decides which devices a gateway checks when it cannot afford to
// check them all. It does no I/O.
//
// Each epoch the gateway checks a set of devices whose cost fits its budget,
// and an attacker tampers with a few devices and gains the value of those that
// went unchecked. The attacker knows the strategy and every past set, but not
// the present one.
//
// Make a [Planner] with [New]. For each epoch, call [Planner.Next] for the set
// to check, and later [Planner.Observe] with what the checks found.
// [Planner.Save] and [Planner.Restore] carry what it has learned over a restart.
//
// The exported API and saved state stay compatible. The sets that a given seed
// draws do not.
package game
