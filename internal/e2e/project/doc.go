// Package project tests the module as a whole: its layers, what it exports, and its manual.
package project
