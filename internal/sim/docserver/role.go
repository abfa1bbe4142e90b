package docserver

// RoleFor returns the server whose documents a subscription's resource list names.
// That tells the two apart where they take subscriptions at one URI.
func RoleFor(list []byte) Role {
	if _, err := readList(GMS, list); err == nil {
		return GMS
	}
	return CMS
}
