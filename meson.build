# Lets a Meson project vendor Midden. Meson builds regions itself, for any target. CMake builds the
# other libraries, and only when a program links one. See docs/install.md.
project('midden', 'c', version: '0.1.0', meson_version: '>= 0.61',
        default_options: ['c_std=gnu11'])

headers = include_directories('include')

sources = []
foreach name : import('fs').read('src/region/sources.txt').split()
  sources += 'src/region' / name
endforeach
regions = static_library('midden-region', sources, include_directories: headers,
                         c_args: ['-ffreestanding', '-ffunction-sections', '-fdata-sections'],
                         pic: host_machine.system() == 'linux',
                         override_options: ['unity=off'], build_by_default: false)
midden_region_dep = declare_dependency(link_with: regions, include_directories: headers)
meson.override_dependency('midden-region', midden_region_dep)

cmake = find_program('cmake', native: true, required: false)
if host_machine.system() != 'linux' or not cmake.found()
  subdir_done()
endif

compiler = meson.get_compiler('c').cmd_array()
foreach name : ['midden', 'midden-malloc']
  library = custom_target(name, output: [f'lib@name@.so', f'lib@name@.so.1'],
    build_always_stale: true, build_by_default: false,
    command: [cmake, '-DTARGETS=' + name, '-DCOPY=@OUTPUT0@', '-DFOLDER=@PRIVATE_DIR@',
              '-DCOMPILER=' + ' '.join(compiler), '-DFLAGS=' + ' '.join(get_option('c_args')),
              '-P', files('cmake/BuildApart.cmake')])
  # Or the linker drops it from a program that allocates only through other libraries.
  kept = '-Wl,--push-state,--no-as-needed,@0@,--pop-state'.format(library[0].full_path())
  built = declare_dependency(link_with: library[0], include_directories: headers,
                             link_args: name == 'midden-malloc' ? kept : [])
  set_variable(name.underscorify() + '_dep', built)
  meson.override_dependency(name, built)
endforeach
