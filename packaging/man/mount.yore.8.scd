mount.yore(8)

# NAME

mount.yore, mount.wayback - mount a yore volume from fstab

# SYNOPSIS

*mount -t yore* _DIR_ _MOUNTPOINT_ [*-o* _OPTIONS_]

# DESCRIPTION

*mount*(8) runs these for the types *yore* and *wayback*. They version _DIR_ and
show it at _MOUNTPOINT_, which may be the same directory, as *yore mount* does.

```
/srv/files  /srv/files  yore  defaults,nofail  0  0
```

# OPTIONS

*store=*_PATH_
	Keeps the history there, not in _DIR_/.yore.

*bare*
	_DIR_ is a store, and there is no plain copy.

*skip_unreadable*
	Mounts over what cannot be read in, and leaves it untouched.

*separator=*_CHAR_
	Takes the place of @.

*show_versions*
	Lists old versions beside the current files.

*allow_other*, *private*
	Admits or shuts out other users. A mount by root, or of the type *wayback*,
	admits them by default.

*ro*, *noexec*, *suid*, *dev*
	As in *mount*(8). The last two are off by default.

# SEE ALSO

*yore*(1), *fstab*(5)
