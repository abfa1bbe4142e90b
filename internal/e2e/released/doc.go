// Package released tests that what a released client has stored still opens.
//
// Each folder of testdata is named for the commit that wrote it, and is never changed.
package released
