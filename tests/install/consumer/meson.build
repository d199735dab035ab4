# A project that has Midden in subprojects/midden.
project('consumer', 'c')

if get_option('through_cmake')
  midden = import('cmake').subproject('midden')
  executable('shared', 'collected.c', dependencies: midden.dependency('midden'))
  executable('static', 'collected.c', dependencies: midden.dependency('midden-static'))
  executable('region', 'region.c', dependencies: midden.dependency('midden-region'))
  executable('malloc', 'indirect.c', dependencies: midden.dependency('midden-malloc'))
  subdir_done()
endif

executable('region', 'region.c', dependencies: dependency('midden-region', fallback: 'midden'))
if host_machine.system() == 'linux'
  executable('shared', 'collected.c', dependencies: dependency('midden', fallback: 'midden'))
  executable('malloc', 'indirect.c', dependencies: dependency('midden-malloc', fallback: 'midden'))
endif
