// Package compat holds today's code to what each release promised: its API, flags and metrics,
// its wire protocol, and its files. The tests take a release's source from git's history and
// build it, so they need a full clone. releases_test.go lists the releases.
//
// It also checks what a program that imports qclimb links, and the README's steps for importing it.
package compat
