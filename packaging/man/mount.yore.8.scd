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

*yore help mount.yore* lists the options.

# SEE ALSO

*yore*(1), *fstab*(5)
